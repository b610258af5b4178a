"""Traffic equilibrium on a grid of streets, over a set known only by its shortest paths.

A vertex of the set sends every trip along its quickest route. There are far too many to list, and
no constraint matrix is ever written down.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from pvmin import minimize_pvm

Array = NDArray[np.float64]


class City:
    """Two-way streets on a square grid, and trips between random corners."""

    def __init__(self, side: int, trips: int) -> None:
        rng, self.corners = np.random.default_rng(0), side * side
        grid = np.arange(self.corners, dtype=np.int32).reshape(side, side)
        one = np.r_[grid[:, :-1].ravel(), grid[:-1].ravel()]
        other = np.r_[grid[:, 1:].ravel(), grid[1:].ravel()]
        self.tail, self.head = np.r_[one, other], np.r_[other, one]
        self.street = {ends: i for i, ends in enumerate(zip(self.tail, self.head, strict=True))}
        self.free_time = rng.uniform(1, 3, len(self.tail))
        self.capacity = rng.uniform(100, 200, len(self.tail))
        self.origins, self.destinations = rng.integers(self.corners, size=(2, trips))
        self.demands = rng.uniform(50, 150, trips)

    def potential(self, flow: Array) -> tuple[float, Array]:
        """Beckmann's function, and its gradient: the travel time on each street."""
        delay = 0.15 * (flow / self.capacity) ** 4
        return float((self.free_time * flow) @ (1 + delay / 5)), self.free_time * (1 + delay)

    def vertex(self, times: Array) -> Array:
        """The flows when every trip takes its quickest route."""
        graph = sp.csr_array((times, (self.tail, self.head)), (self.corners, self.corners))
        routes = dijkstra(graph, indices=self.origins, return_predecessors=True)[1]
        flow = np.zeros(len(times))
        for before, corner, demand in zip(routes, self.destinations, self.demands, strict=True):
            while before[corner] >= 0:
                flow[self.street[before[corner], corner]] += demand
                corner = before[corner]
        return flow


if __name__ == "__main__":
    city = City(side=6, trips=40)
    # With your own set, x0 must lie in it. A vertex does.
    x0 = city.vertex(city.free_time)
    result = minimize_pvm(city.potential, x0, jac=True, domain=city, return_weights=True)
    total_time = result.jac @ result.x
    print(result.message)
    print(f"{len(x0)} streets; {result.noracle} shortest-path rounds; {len(result.weights)} mixed")
    print(f"Total travel time falls from {city.potential(x0)[1] @ x0:,.0f} to {total_time:,.0f}.")
    print(f"Changing routes could save drivers at most {result.gap / total_time:.1e} of it.")
