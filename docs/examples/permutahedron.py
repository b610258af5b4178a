"""A new set in one file: the permutahedron, used to turn scores into soft ranks.

As constraints it has 2**n - 2 inequalities. As an oracle it is one sort.
"""

import numpy as np
from numpy.typing import NDArray

from pvmin import minimize_pvm

Array = NDArray[np.float64]


class Permutahedron:
    """The convex hull of every ordering of 1, 2, ..., n."""

    def vertex(self, c: Array) -> Array:
        """The ordering that minimizes `c @ z`: the highest rank goes to the lowest cost."""
        ranks = np.empty(len(c))
        ranks[np.argsort(c)] = np.arange(len(c), 0, -1)
        return ranks


scores = np.array([0.3, 9.0, 0.5, 4.0, 4.4, -6.0])


def squared_distance(ranks: Array) -> tuple[float, Array]:
    return float((ranks - scores) @ (ranks - scores)), 2 * (ranks - scores)


if __name__ == "__main__":
    x0 = np.arange(1.0, len(scores) + 1)
    result = minimize_pvm(squared_distance, x0, jac=True, domain=Permutahedron())
    print(result.message)
    print("soft ranks:", result.x.round(2))
