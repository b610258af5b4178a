"""A drop-in method for `scipy.optimize.minimize` under constraints."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from ._minimize import minimize_pvm
from ._plot import plot_history
from ._ways_in.fmin import fmin_slsqp
from ._ways_in.method import minimize, pvm
from ._ways_in.registration import register, unregister

if TYPE_CHECKING:
    from . import domains

__version__ = "0.2.0"
__all__ = [
    "domains",
    "fmin_slsqp",
    "minimize",
    "minimize_pvm",
    "plot_history",
    "pvm",
    "register",
    "unregister",
]


def __getattr__(name: str) -> ModuleType:
    """What a plain call does not need is imported on first use: here, and inside functions."""
    if name != "domains":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(".domains", __name__)
