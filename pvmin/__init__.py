"""A drop-in method for `scipy.optimize.minimize` under constraints."""

from . import domains
from ._minimize import minimize_pvm
from ._plot import plot_history
from ._scipy.fmin import fmin_slsqp
from ._scipy.method import minimize, pvm
from ._scipy.registration import register, unregister

__version__ = "0.1.0"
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
