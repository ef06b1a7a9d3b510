"""A player's choices when the others stand still: its own set, cut by the shared constraints."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from nashmesh.optimality.landscape import Landscape
from nashmesh_core.problem.penalties import within
from nashmesh_core.problem.sets import Box, Flat, Polyhedron, UsersSet


class Slack(NamedTuple):
    """How much more of a shared constraint may be used."""

    room: float
    is_equality: bool


def within_constraints(landscape: Landscape, slacks: Sequence[Slack]) -> Landscape:
    """The same player, who pays no prices and may not break a constraint."""
    own, x = landscape.problem, landscape.x.copy()
    rooms, equal = (np.array(column) for column in zip(*slacks, strict=True))
    # A constraint that is met only to within tol must not rule out the action itself.
    bounds = own.usage @ landscape.action + np.where(equal, 0.0, np.maximum(rooms, 0.0))
    box = landscape.bounds
    cut = Flat(box, own.usage, bounds, equal) if equal.any() else Polyhedron(box, own.usage, bounds)

    problem = copy(own)
    problem.box, problem.is_separable, problem.project = None, False, cut
    problem.proximal = within(own.proximal, cut) if own.box is None else lambda at, _: cut(at)
    if not isinstance(own.project, Box):
        both = within(lambda point, _: own.project(point), cut)
        problem.project = UsersSet(lambda point: both(point, np.ones(len(point))), len(box.lower))
        problem.project.bounds = box
    x[own.prices] = 0
    return Landscape(problem, x, landscape.pace)
