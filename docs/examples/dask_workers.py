"""An objective with no gradient, whose finite differences run on Dask workers.

Six doses share a fixed total, and each schedule is scored by a simulation. To spread the calls over
machines, hand `Client` your scheduler's address. Needs `pip install "dask[distributed]"`.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from dask.distributed import Client, LocalCluster
from numpy.typing import NDArray
from scipy.optimize import minimize

from pvmin import pvm

Array = NDArray[np.float64]

DOSES, TOTAL, TARGET, STEPS = 6, 9.0, 1.0, 200


def distance_from_target(doses: Array) -> float:
    """The mean squared miss of the level in the blood, under clearance that saturates."""
    gut = blood = miss = 0.0
    for dose in doses:
        gut += dose
        for _ in range(STEPS):
            absorbed = 4 * gut / STEPS
            gut, blood = gut - absorbed, blood + absorbed - 2.5 * blood / (1 + blood) / STEPS
            miss += (blood - TARGET) ** 2
    return miss / (DOSES * STEPS)


if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:

        def spread(function: Callable[[Any], Any], points: Iterable[Any]) -> Any:
            """Like `map`. Dask's own returns futures, so they are gathered here."""
            return client.gather(client.map(function, list(points), pure=False))

        even = np.full(DOSES, TOTAL / DOSES)
        result = minimize(
            distance_from_target,
            even,
            method=pvm,
            bounds=[(0, 3)] * DOSES,
            constraints={"type": "eq", "fun": lambda doses: doses.sum() - TOTAL},
            options={"workers": spread},
        )
    print(result.message)
    print(f"doses {result.x.round(2)} after {result.nfev} simulations")
    print(f"mean squared miss {result.fun:.4f}, against {distance_from_target(even):.4f} if even")
