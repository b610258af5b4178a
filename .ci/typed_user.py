"""A user's script. CI checks it with strict mypy against the installed wheel, and runs it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import pvmin
from pvmin.domains import Domain, Product, Simplex

Array = NDArray[np.float64]


class Cube:
    def vertex(self, c: Array) -> Array:
        return np.where(c < 0, 1.0, 0.0)


def fun(x: Array) -> float:
    return float((x - 0.25) @ (x - 0.25))


def jac(x: Array) -> Array:
    return 2 * (x - 0.25)


x0 = np.array([1.0, 0.0, 0.0, 0.0])
budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
domain: Domain = Product(Simplex(2), Cube(), sizes=[2, 2])

first = pvmin.minimize_pvm(fun, x0, jac, budget, bounds=[(0, 1)] * 4, gap_tol=1e-8, maxiter=100)
second = pvmin.minimize_pvm(fun, x0, jac, domain=domain, step="exact", return_weights=True)
third = pvmin.minimize(fun, x0, method="pvm", constraints=budget, options={"warm_start": first})
assert first.success and second.success and third.success

if TYPE_CHECKING:
    # Strict mypy reports an unused ignore, so these fail if the options lose their types.
    pvmin.minimize_pvm(fun, x0, step="newton")  # type: ignore[arg-type]
    pvmin.minimize_pvm(fun, x0, maxitr=5)  # type: ignore[call-arg]
