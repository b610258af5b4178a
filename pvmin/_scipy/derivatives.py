"""`jac`, `hess` and `hessp`, in every spelling."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_DIFFERENCES = ("2-point", "3-point", "cs")


def read_jac(fun: Any, jac: Any) -> Callable[..., Any] | bool:
    if not callable(fun):
        raise ValueError(f"fun is {fun!r:.60}; expected a callable.")
    if callable(jac):
        given: Callable[..., Any] = jac
        return given
    if isinstance(jac, (bool, np.bool_)):
        return bool(jac)
    if jac is None or (isinstance(jac, str) and jac in _DIFFERENCES):
        return False
    raise ValueError(
        f"jac is {jac!r:.60}; expected a callable, True, None, '2-point', '3-point' or 'cs'."
    )


def read_hessians(
    hess: Any, hessp: Any
) -> tuple[Callable[..., Any] | None, Callable[..., Any] | None]:
    """The callables. SciPy's strings and update strategies ask for a model, which pvmin has."""
    modelled = hess in _DIFFERENCES if isinstance(hess, str) else hasattr(hess, "get_matrix")
    for name, given in (("hess", None if modelled else hess), ("hessp", hessp)):
        if given is not None and not callable(given):
            raise ValueError(
                f"{name} is {given!r:.60}; expected a callable, such as lambda x: matrix."
            )
    return None if modelled else hess, hessp
