"""A drop-in method for `scipy.optimize.minimize` under linear constraints."""

from . import domains
from ._method import minimize, pvm, register, unregister
from ._minimize import minimize_pvm
from ._plot import plot_history

__version__ = "0.1.0"
__all__ = ["domains", "minimize", "minimize_pvm", "plot_history", "pvm", "register", "unregister"]
