"""A simulation that is interrupted, saved to a file and resumed.

The heating of a batch reactor is chosen for the best yield, with 30% of the feed left over. Here
the simulator breaks down after 25 runs; Ctrl-C would do the same.
"""

import functools
import math
import pickle
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeResult, minimize

from pvmin import pvm

Array = NDArray[np.float64]

STAGES = 4


def solve(breaks_after: float = math.inf, earlier: OptimizeResult | None = None) -> OptimizeResult:
    @functools.cache  # the objective and the constraint share each run
    def simulate(*heats: float) -> Array:
        if simulate.cache_info().currsize >= breaks_after:
            raise ConnectionError("the simulator has gone away")
        state = np.array([1.0, 0.0])  # the feed and the product
        for heat in heats:
            state = solve_ivp(rates, (0, 1 / STAGES), state, "DOP853", args=(heat,)).y[:, -1]
        return state

    return minimize(
        lambda heats: -simulate(*heats)[1],
        np.full(STAGES, 0.3),
        method=pvm,
        bounds=[(0, 5)] * STAGES,
        constraints={"type": "ineq", "fun": lambda heats: simulate(*heats)[0] - 0.3},
        options={"warm_start": earlier},
    )


def rates(_: float, state: Array, heat: float) -> list[float]:
    """Heat speeds the reaction, a side reaction even more, and the product's decay a little."""
    feed, product = state
    return [-(heat + heat**2 / 2) * feed, heat * feed - heat**2 / 10 * product]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder) / "run.pickle"
        try:
            solve(breaks_after=25)
        except (ConnectionError, KeyboardInterrupt) as error:
            checkpoint.write_bytes(pickle.dumps(error.pvmin_result))

        # Later, or in another process:
        saved = pickle.loads(checkpoint.read_bytes())

    resumed, afresh = solve(earlier=saved), solve()
    print(saved.message)
    print(resumed.message)
    for name, result in (("interrupted", saved), ("resumed", resumed), ("afresh", afresh)):
        print(f"{name:12} yield {-result.fun:.6f} in {result.nfev} calls")
