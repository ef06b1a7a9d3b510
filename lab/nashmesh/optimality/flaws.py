"""Messages for a user whose function has noise, a jump or a kink, or whose set is not convex."""

import math

from nashmesh.optimality.local import Local
from nashmesh.wording import either

# Four significant digits are easy to read, and 17 tell any two doubles apart.
_DIGITS, _MOST_DIGITS = 4, 17
# The place of a flaw gets more digits once it is larger than this, so that its units still show.
_PLACE_WITHIN = 1e3


def short(number: float, beside: float = math.inf) -> str:
    """Format a number to four digits, or more if needed to tell it from one `beside` away."""
    more = math.log10(abs(number) / beside) if abs(number) > beside > 0 else 0
    return f"{number + 0:.{min(_DIGITS + math.ceil(more), _MOST_DIGITS)}g}"


def describe_set(local: Local) -> str:
    return (
        f"The action set of {local.landscape.problem.name!r} is not convex, or its projection is "
        "not exact. Gradient play can then stop short or hop for ever, and only a search can judge "
        "the result. For whole numbers, solve with a box first, and start from the rounded answer."
    )


def describe_flaw(local: Local) -> str:
    flaw, name = local.flaw, local.landscape.problem.name
    assert flaw is not None
    subject = f"The {flaw.role} of {name!r}"
    if flaw.kind == "random":
        return (
            f"{subject} gives different values for the same point (by {flaw.size:.1g}), which "
            "sets a floor on the residual and rules out a replay. If it is random, draw from "
            "x.random, or draw its samples once, outside the function."
        )
    if flaw.kind == "coarse":
        differences = " for differences" if flaw.role == "cost" else ""
        gradient = ", or give a gradient" if flaw.role == "cost" else ""
        return (
            f"{subject} is too coarse{differences}: it moves in jumps of about {flaw.size:.1g}, "
            f"as if rounded or in float32. Compute it in float64 without rounding{gradient}."
        )
    entry = f"[{flaw.entry}]" if len(local.action) > 1 else ""
    place = f"x.own{entry} = {short(local.action[flaw.entry], beside=_PLACE_WITHIN)}"
    if flaw.kind == "jump":
        return (
            f"{subject} jumps at {place}, so it has no slope there, and the game may have no "
            "equilibrium. Make the step a smooth one, such as a logistic curve."
        )
    cure = either(
        "penalties=[nashmesh.Absolute(...)], or a Hinge or Proximal",
        'one of its penalties, of kind "absolute", "hinge" or "proximal"',
    )
    return (
        f"The cost of {name!r} has a kink near {place}, "
        f"where it has no slope. Take the abs or max out of the {flaw.role}, and give it as {cure}."
    )
