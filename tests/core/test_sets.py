"""Each projection against a general-purpose solver, and against the definition."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from nashmesh_core.problem.sets import Ball, Box, Budget, EmptySetError, Flat, Polyhedron

seeds, sizes = st.integers(0, 10**6), st.integers(1, 6)


def draw_box(generator, size):
    """With ties, infinite ends and fixed entries. Returns a point in it too."""
    inside = generator.integers(-3, 4, size).astype(float)
    below, above = generator.choice([0, 1, 2.5, np.inf], (2, size))
    return Box(inside - below, inside + above), inside


def draw_point(generator, size):
    return generator.normal(0, 5, size).round(generator.choice([0, 6]))


def assert_is_projection(found, point, box, rows, bounds):
    """No feasible point lies further in the direction from the projection to the point."""
    limits = list(zip(box.lower, box.upper, strict=True))
    assert (box(found) == found).all()
    assert (rows @ found <= bounds + 1e-9).all()
    near = [
        (max(low, at - 1), min(high, at + 1)) for (low, high), at in zip(limits, found, strict=True)
    ]
    furthest = linprog(found - point, A_ub=rows, b_ub=bounds + 1e-10, bounds=near)
    assert (point - found) @ (furthest.x - found) < 1e-5


@given(seeds, sizes)
def test_box(seed, size):
    generator = np.random.default_rng(seed)
    (box, _), point = draw_box(generator, size), draw_point(generator, size)
    assert_is_projection(box(point), point, box, np.zeros((1, size)), np.ones(1))


@given(seeds, sizes, st.booleans(), st.booleans())
def test_budget_and_simplex(seed, size, exact, simplex):
    generator = np.random.default_rng(seed)
    (box, inside), point = draw_box(generator, size), draw_point(generator, size)
    if simplex:
        box, inside = Box(np.zeros(size), np.full(size, np.inf)), np.abs(inside)
    signs = np.array([1.0, -1.0][: 1 + exact])
    found = Budget(box, inside.sum(), exact)(point)
    assert_is_projection(found, point, box, np.outer(signs, np.ones(size)), signs * inside.sum())


@given(seeds, sizes, st.integers(1, 7))
def test_polyhedron(seed, size, faces):
    generator = np.random.default_rng(seed)
    (box, inside), point = draw_box(generator, size), draw_point(generator, size)
    rows = generator.integers(-2, 3, (faces, size)).astype(float)
    rows = np.vstack([rows, -rows[:1], rows[:1]])  # repeated faces, and perhaps an equality
    bounds = rows @ inside + generator.choice([0, 0, 1.5], len(rows))
    assert_is_projection(Polyhedron(box, rows, bounds)(point), point, box, rows, bounds)


@given(seeds, sizes, st.integers(1, 5))
def test_polyhedron_with_equalities(seed, size, faces):
    generator = np.random.default_rng(seed)
    (box, inside), point = draw_box(generator, size), draw_point(generator, size)
    rows = generator.integers(-2, 3, (faces, size)).astype(float)
    rows = np.vstack([rows, 3 * rows[:1]])  # the first is said twice
    equal = np.array([True, *(generator.random(faces) < 0.4)])
    bounds = rows @ inside + generator.choice([0, 1.5], len(rows)) * ~equal
    both_ways = np.vstack([rows, -rows[equal]]), np.append(bounds, -bounds[equal])
    assert_is_projection(Flat(box, rows, bounds, equal)(point), point, box, *both_ways)


@given(seeds, sizes)
def test_ball(seed, size):
    generator = np.random.default_rng(seed)
    center, point, radius = *generator.normal(0, 2, (2, size)), generator.uniform(0.5, 4)
    inside = {"type": "ineq", "fun": lambda x: radius**2 - np.sum((x - center) ** 2)}
    nearest = minimize(lambda x: np.sum((x - point) ** 2), center, constraints=inside, tol=1e-13)
    assert Ball(center, radius)(point) == pytest.approx(nearest.x, abs=1e-4)


def test_an_empty_polyhedron_is_refused():
    everywhere = Box(np.full(2, -np.inf), np.full(2, np.inf))
    with pytest.raises(EmptySetError):
        Polyhedron(everywhere, np.array([[1.0, 1], [-1, -1]]), np.array([1.0, -1.001]))


@pytest.mark.parametrize("far", [1e8, 1e16, 1e30])
def test_one_far_entry_does_not_round_a_projection_away(far):
    simplex = Budget(Box(np.zeros(3), np.full(3, np.inf)), 1.0, exact=True)
    assert simplex(np.array([0.9, 0.3, -far])) == pytest.approx([0.8, 0.2, 0], abs=1e-15)
