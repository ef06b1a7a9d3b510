"""Describes an agent's share (the part of the scenario that it is given), for the pages."""

from collections.abc import Sequence

from nashmesh.errors import listing
from nashmesh_core.protocol.shares import Actions, Affine, AgentShare, Aggregative, Functions

Rows = list[tuple[str, str]]

_MOST_NUMBERS = 6


def holdings(share: AgentShare) -> dict[str, Rows]:
    """Return rows of a term and its text: under "held" what it has, under "unknown" what not."""
    private, roster, method = share.private, share.roster, share.method
    # An agent that tracks the total of the actions is told how many the others are, and no names.
    others, is_tracked = roster.agents - 1, roster.sums is not None
    held = [("its cost", _cost(share)), ("its action set", _actions(private.actions))]
    if private.penalties:
        held.append(("its penalties", f"{len(private.penalties)} of its own"))
    if private.total and private.total.contribution:
        held.append(("its contribution", _rows(private.total.contribution)))
    if isinstance(private.cost, Functions) and private.cost.constraints:
        held.append(("its constraints", f"its own code: {listing(private.cost.constraints)}"))
    if private.shared_functions:
        rows = sum(shared.count for shared in private.shared_functions)
        held.append(("the shared functions", f"code for {rows:,} of the shared rows"))
    if private.usage:
        held.append(("its part of shared rows", _rows(private.usage)))
    if private.total and private.total.limits:
        held.append(("the limits", _numbers([limit.bound for limit in private.total.limits])))
    step = (
        "its own choice of step" if method.steps is None else f"the step {_numbers(method.steps)}"
    )
    held.append(
        ("the method", f"{method.rule}, with {step}; the run's settings and its own faults")
    )
    held.append(("of the others", "their number" if is_tracked else "their names and sizes"))
    unknown = [
        ("the costs", f"of any of the other {others:,} agents"),
        ("the action sets", "of any of them, nor their steps or weights"),
        *([("the actions", "of any of them, nor their names")] if is_tracked else []),
        ("the scenario", "its seed, and the equilibrium"),
    ]
    return {"held": held, "unknown": unknown}


def _cost(share: AgentShare) -> str:
    cost = share.private.cost
    if isinstance(cost, Affine):
        return (
            f"the gradient {_rows(cost.rows)} · x{_numbers(cost.columns)} + {_numbers(cost.offset)}"
        )
    if isinstance(cost, Aggregative):
        own_terms = f"{_numbers(cost.quadratic)} · x² + {_numbers(cost.linear)} · x"
        return f"{own_terms}, and prices that rise by {_numbers(cost.slope)} with the total"
    functions = listing([name for name in (cost.cost, cost.gradient) if name])
    parameters = f", with {listing([*cost.parameters])}" if cost.parameters else ""
    return f"its own code: {functions}{parameters}"


def _actions(actions: Actions) -> str:
    if actions.kind == "ball":
        return f"within {actions.radius:.4g} of {_numbers(actions.center or [])}"
    lower = [-float("inf") if end is None else end for end in actions.lower]
    upper = [float("inf") if end is None else end for end in actions.upper]
    text = f"from {_numbers(lower)} to {_numbers(upper)}"
    if actions.kind == "budget":
        return f"{text}, adding up to {'' if actions.exact else 'at most '}{actions.total:.4g}"
    return f"{text}, within {len(actions.rows)} faces" if actions.rows else text


def _rows(rows: list[list[float]]) -> str:
    return _numbers(rows[0]) if len(rows) == 1 else f"({len(rows)} rows, from {_numbers(rows[0])})"


def _numbers(values: Sequence[float]) -> str:
    shown = [f"{value:.4g}" for value in values[:_MOST_NUMBERS]]
    if len(values) > _MOST_NUMBERS:
        shown.append("…")
    return f"[{', '.join(shown)}]"
