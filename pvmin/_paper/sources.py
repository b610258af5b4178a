"""Where the atoms come from: a list of all the vertices, the set's own oracle, or an LP."""

from __future__ import annotations

import functools

import numpy as np

from .._core.problem.atoms import Atoms
from .._core.problem.oracle import Oracle, check_vertex
from .._polyhedron.extremes import Extremes
from .._polyhedron.feasible_set import FeasibleSet
from .._polyhedron.recession import is_bounded
from .._polyhedron.standard import StandardForm
from .._polyhedron.vertices import enumerate_vertices, simplex_form
from .._problem import Array, System
from .pairs import Search
from .point import Point


def first_atoms(
    feasible: FeasibleSet, system: System, x: Array, deadline: float
) -> tuple[Atoms, Array, Search | None]:
    """Atoms, x's weights on them, and the search for more unless they are all the vertices."""
    if feasible.problem.oracle is None:
        form, bounded = StandardForm(system, x), is_bounded(system)
        if (simplex := simplex_form(form, x)) is not None:
            return Atoms(simplex[0]), simplex[1], None
        if bounded and (vertices := enumerate_vertices(form)) is not None:
            return Atoms(np.vstack([x, vertices])), np.eye(1, 1 + len(vertices))[0], None
    if feasible.oracle is None:
        search = functools.partial(_by_rows, feasible, Extremes(form, bounded, deadline))
    else:
        search = functools.partial(_by_oracle, feasible.oracle)
    return Atoms(np.array([x])), np.ones(1), search


def _by_rows(
    feasible: FeasibleSet, extremes: Extremes, point: Point, least: float
) -> tuple[Array | None, float]:
    """A known atom may lie beyond the box around x, so being beaten by one is no fault."""
    feasible.searches += 1
    vertex, gap = extremes.for_gradient(point.gradient, point.x)
    return None if vertex is None else vertex[: len(point.x)], gap


def _by_oracle(oracle: Oracle, point: Point, least: float) -> tuple[Array | None, float]:
    gradient = point.gradient
    z = point.objective.call(oracle, gradient)
    return z, check_vertex(z, gradient, point.x, least)
