"""The final check: whether a profile is an equilibrium, and how far it is from the solution.

A profile is an equilibrium if no player can lower its cost while the others stand still. The
check calls the players' own functions and sets, and none of the agents' derivatives, so that it
cannot repeat their mistakes. No agent ever sees any of it. It has five stages.

1. Fix the game. `moments.py` freezes a time-varying cost at one round, and shifts a random cost to
   its mean slope. If the rule kept its own *prices* (the multipliers of the shared constraints),
   `multipliers.py` finds the prices that fit the actions.

2. Measure each player's gradient. `landscape.py` evaluates the player's functions near the
   profile, and `tangents.py` replaces curved constraints by their tangents. `local.py` gets the
   gradient, its error, and the player's *own units*: the sizes of its action and of its gradient,
   which make the tests independent of scale. Where there is only a cost, the slopes come from
   the finite differences in `differences.py`. These also reveal kinks, jumps and coarse
   rounding, which `flaws.py` puts into words.

3. Test the first-order condition. `finding.py` computes the *residual*, the length of one
   projected gradient step, which is zero at an equilibrium. It must be within `tol`, in the
   player's own units too, or else be explained by rounding.

4. Look for a better action, since a gradient also vanishes on a hilltop and in the wrong valley.
   A convex quadratic needs no search. For any other cost, `search.py` samples the player's set
   and descends from the most promising points. Where constraints matter, `feasible.py` keeps the
   search to the actions that meet them. `finding.py` then decides whether the gain is more than
   the residual and rounding explain. A search can miss a narrow valley, so it is no proof.

5. Measure the error. `reference.py` solves the whole game: exactly by `pivoting.py` if it is
   affine with box constraints, and otherwise by Newton's method. The solution is used only if
   the tests of the Jacobian in `monotone.py` show it to be the only one, at least nearby.

Throughout, `pace.py` shows progress and lets the user interrupt. `nashmesh.checks.verdict` runs
the stages, and turns the players' findings into the status of the run.

Most tuning constants here are margins, not derived values: the comment on each says what it
trades off. For scale, a double is rounded to about 2^-52 of its size, and a float32 to 2^-23.
"""
