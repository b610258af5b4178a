"""Generated power grids and trajectories. Every row is quadratic, so its derivatives are exact."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from numpy.typing import ArrayLike

from .problem import Array

#: As a factor of a term, it stands for the number 1.
ONE = -1


class Rows:
    """Sums of terms ``coefficient * x[i] * x[j]``, each within its sides."""

    def __init__(self) -> None:
        self.lo, self.hi = np.zeros(0), np.zeros(0)
        self._terms: list[Any] = []

    def new(self, count: int, lo: ArrayLike = 0.0, hi: ArrayLike = 0.0) -> Any:
        """The numbers of so many new rows."""
        self.lo = np.append(self.lo, np.broadcast_to(lo, count))
        self.hi = np.append(self.hi, np.broadcast_to(hi, count))
        return np.arange(len(self.lo) - count, len(self.lo))

    def add(
        self, rows: ArrayLike, coefficient: ArrayLike, i: ArrayLike, j: ArrayLike = ONE
    ) -> None:
        self._terms.append([a.ravel() for a in np.broadcast_arrays(rows, coefficient, i, j)])

    def finish(self, n: int) -> None:
        row, self._coefficient, i, j = (np.concatenate(a) for a in zip(*self._terms, strict=True))
        self._row, self._i, self._j, self._is_product = row, i, j, j != ONE
        i, j = i[self._is_product], j[self._is_product]
        self._slopes = _Pattern(
            np.r_[row, row[self._is_product]], np.r_[self._i, j], len(self.lo), n
        )
        self._bends = _Pattern(np.r_[i, j], np.r_[j, i], n, n)

    def fun(self, x: Array) -> Array:
        terms = self._coefficient * x[self._i] * np.append(x, 1)[self._j]
        return np.bincount(self._row, terms).astype(float)

    def jac(self, x: Array) -> Any:
        first, second = self._coefficient * np.append(x, 1)[self._j], self._coefficient * x[self._i]
        return self._slopes.matrix(np.r_[first, second[self._is_product]])

    def hess(self, x: Array, weights: Array) -> Any:
        return self._bends.matrix(
            np.tile((weights[self._row] * self._coefficient)[self._is_product], 2)
        )


class _Pattern:
    """Sums repeated entries into a matrix whose pattern never changes."""

    def __init__(self, row: Any, column: Any, m: int, n: int) -> None:
        keys, self._slot = np.unique(row * n + column, return_inverse=True)
        self._indices, self._shape = (keys % n, np.searchsorted(keys, n * np.arange(m + 1))), (m, n)

    def matrix(self, values: Array) -> Any:
        return sp.csr_array((np.bincount(self._slot, values), *self._indices), shape=self._shape)


@dataclass
class Program:
    """Minimize ``slope @ x + curvature @ x**2 / 2`` within the bounds and the rows."""

    slope: Array
    curvature: Array
    x0: Array
    lb: Array
    ub: Array
    rows: Rows

    def __post_init__(self) -> None:
        self.rows.finish(len(self.x0))

    def fun(self, x: Array) -> float:
        return float(self.slope @ x + self.curvature @ x**2 / 2)

    def jac(self, x: Array) -> Array:
        return self.slope + self.curvature * x

    def violation(self, x: Array) -> float:
        """Relative to the larger of 1 and the value."""
        value = np.r_[self.rows.fun(x), x]
        inside = np.clip(value, np.r_[self.rows.lo, self.lb], np.r_[self.rows.hi, self.ub])
        return float((np.abs(value - inside) / np.maximum(np.abs(value), 1)).max())


def grid(rng: Generator, size: int) -> Program:
    """The cheapest AC power flow in a mesh of buses, with limits on voltages and on currents."""
    side = max(3, round(np.sqrt(size / 2.7)))
    buses = np.arange(side * side).reshape(side, side)
    # Every row of the mesh is a line of buses; the first column and half of the rest join them.
    is_joined = (rng.random((side - 1, side)) < 0.5) | (np.arange(side) == 0)
    start = np.r_[buses[:, :-1].ravel(), buses[:-1][is_joined]]
    end = np.r_[buses[:, 1:].ravel(), buses[1:][is_joined]]
    count, plants = side * side, buses.ravel()[::3]
    e, f = np.arange(count), count + np.arange(count)
    p, q = 2 * count + np.arange(2 * len(plants)).reshape(2, -1)
    admittance = 1 / ((0.2 + 1j) * rng.uniform(0.02, 0.06, len(start)))
    demand, rows = rng.uniform(0.1, 0.5, count), Rows()
    real, reactive = rows.new(count, demand, demand), rows.new(count, demand / 4, demand / 4)
    rows.add(real[plants], 1.0, p)
    rows.add(reactive[plants], 1.0, q)
    for near, far in (start, end), (end, start):
        # The power that leaves along a line is V * conj(y * (V - V_far)), with V = e + 1j * f.
        for other, y in (near, -admittance.conj()), (far, admittance.conj()):
            for i, j, unit in (e, e, 1), (f, f, 1), (f, e, 1j), (e, f, -1j):
                rows.add(real[near], (unit * y).real, i[near], j[other])
                rows.add(reactive[near], (unit * y).imag, i[near], j[other])
    voltage, current = rows.new(count, 0.94**2, 1.06**2), rows.new(len(start), -np.inf, 1.0)
    for part in e, f:
        rows.add(voltage, 1.0, part, part)
        for i, j, times in (start, start, 1), (end, end, 1), (start, end, -2):
            rows.add(current, times * np.abs(admittance) ** 2, part[i], part[j])
    x0, lb, ub, slope, curvature = np.zeros((5, q[-1] + 1))
    x0[e], lb[e], ub[e] = 1, 0, 1.1
    lb[f[1:]], ub[f[1:]] = -1.1, 1.1
    x0[p], ub[p], lb[q], ub[q] = 1, 2.5, -1.5, 1.5
    slope[p], curvature[p] = rng.uniform(10, 40, len(p)), rng.uniform(0, 4, len(p))
    return Program(slope, curvature, x0, lb, ub, rows)


def _trapezoid(rows: Rows, state: Any, step: float, *rate: tuple[float, Any, Any]) -> None:
    """The state's rate of change is a sum of terms (coefficient, i, j)."""
    own = rows.new(len(state) - 1)
    rows.add(own, 1.0, state[1:])
    rows.add(own, -1.0, state[:-1])
    for coefficient, i, j in rate:
        for nodes in slice(1, None), slice(None, -1):
            rows.add(own, -step / 2 * coefficient, i[nodes], np.broadcast_to(j, i.shape)[nodes])


def detumble(rng: Generator, size: int) -> Program:
    """Bring a spinning satellite to rest with the least effort, by limited torques."""
    nodes = max(5, round(size / 6))
    (spin, torque), rows = np.arange(6 * nodes).reshape(2, 3, nodes), Rows()
    inertia, first, step = (
        rng.uniform(1, 1.2, 3) * [1, 2, 3],
        rng.uniform(0.8, 1.2, 3),
        10 / (nodes - 1),
    )
    for a, b, c in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        coupling = (inertia[b] - inertia[c]) / inertia[a]
        _trapezoid(
            rows, spin[a], step, (coupling, spin[b], spin[c]), (1 / inertia[a], torque[a], ONE)
        )
    x0, curvature, limit = np.zeros((3, 6 * nodes))
    x0[spin], curvature[torque] = np.outer(first, np.linspace(1, 0, nodes)), step
    limit[spin], limit[torque] = 5, 0.36
    lb, ub = -limit, limit
    lb[spin[:, [0, -1]]] = ub[spin[:, [0, -1]]] = x0[spin[:, [0, -1]]]
    return Program(np.zeros_like(x0), curvature, x0, lb, ub, rows)


def slalom(rng: Generator, size: int) -> Program:
    """Fly past three discs with the least effort, against a drag that grows with the speed."""
    nodes = max(12, round(size / 6))
    (place, speed, push), rows = np.arange(6 * nodes).reshape(3, 2, nodes), Rows()
    step, time = 10 / (nodes - 1), np.linspace(0, 1, nodes)
    for axis in range(2):
        _trapezoid(rows, place[axis], step, (1.0, speed[axis], ONE))
        _trapezoid(rows, speed[axis], step, (1.0, push[axis], ONE), (-0.05, speed[0], speed[axis]))
    for centre in np.array([[5, -0.5], [10, 0.5], [15, -0.5]]) * rng.uniform(0.95, 1.05, (3, 2)):
        clear = rows.new(nodes, 1 - centre @ centre, np.inf)
        for axis in range(2):
            rows.add(clear, 1.0, place[axis], place[axis])
            rows.add(clear, -2 * centre[axis], place[axis])
    x0, curvature, limit = np.zeros((3, 6 * nodes))
    x0[place], x0[speed[0, 1:-1]] = [20 * time, np.sin(3 * np.pi * time)], 2
    curvature[push], limit[place], limit[speed], limit[push] = step, 25, 5, 2
    lb, ub, ends = -limit, limit, np.r_[place, speed][:, [0, -1]]
    lb[ends] = ub[ends] = x0[ends]
    return Program(np.zeros_like(x0), curvature, x0, lb, ub, rows)


SPARSE = {make.__name__: make for make in (grid, detumble, slalom)}
