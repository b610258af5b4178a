"""Putting pvmin behind `scipy.optimize.minimize`, for code that cannot be edited."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from types import FunctionType, ModuleType
from typing import Any

import scipy.optimize

from .._warn import is_ours
from .fmin import fmin_slsqp
from .method import pvm, resolve

#: The attribute of a registered `minimize` that holds its `_Registration`.
_MARK = "_pvmin_registration"
#: Where `constraints` stands among the arguments of `minimize` that follow `method`.
_CONSTRAINTS = 4


def register(*, replace_slsqp: bool = False) -> AbstractContextManager[object]:
    """Make ``scipy.optimize.minimize(..., method="pvm")`` work, until `unregister` is called.

    It replaces the attribute ``scipy.optimize.minimize``; calling it again does nothing. A name
    bound earlier by ``from scipy.optimize import minimize`` keeps SciPy's own function, unless
    `replace_slsqp` is set. SciPy's global optimizers always keep it: give those ``method=pvm``.

    Parameters
    ----------
    replace_slsqp : bool, optional
        Also take ``method="SLSQP"``, the default method under constraints, and
        ``scipy.optimize.fmin_slsqp``. Modules that have already imported ``minimize`` or
        ``fmin_slsqp`` by name are switched too, so the order of imports does not matter.

    Returns
    -------
    context manager
        In a ``with`` statement, it undoes this call at the end of the block.
    """
    undo = ExitStack()
    registration = getattr(scipy.optimize.minimize, _MARK, None)
    if registration is None:
        registration = _Registration()
        undo.callback(unregister)
    if replace_slsqp and not registration.replaces_slsqp:
        registration.take_slsqp()
        undo.callback(registration.release_slsqp)
    return undo


def unregister() -> None:
    """Undo `register`. Without one, it does nothing."""
    registration = getattr(scipy.optimize.minimize, _MARK, None)
    if registration is not None:
        registration.release_slsqp()
        scipy.optimize.minimize = registration.original


class _Registration:
    """What `register` has replaced. It lives on the function that stands in for `minimize`."""

    def __init__(self) -> None:
        self.original = original = scipy.optimize.minimize
        self._replaced: list[tuple[dict[str, Any], str, Any, Any]] = []

        @functools.wraps(original)
        def minimize(
            fun: Any, x0: Any, args: Any = (), method: Any = None, *more: Any, **keywords: Any
        ) -> Any:
            if self.replaces_slsqp and _means_slsqp(method, more, keywords):
                method = pvm
            return original(fun, x0, args, resolve(method), *more, **keywords)

        # pickle finds a function by its module and name, and this one stands only here.
        minimize.__module__ = scipy.optimize.__name__
        setattr(minimize, _MARK, self)
        scipy.optimize.minimize = self.minimize = minimize

    @property
    def replaces_slsqp(self) -> bool:
        return bool(self._replaced)

    def take_slsqp(self) -> None:
        theirs = scipy.optimize.fmin_slsqp
        self._replaced.append((vars(scipy.optimize), "fmin_slsqp", theirs, fmin_slsqp))
        for namespace, name, value in _imported_names():
            if value is theirs:
                self._replaced.append((namespace, name, value, fmin_slsqp))
            # A module imported under an earlier registration still holds its stand-in.
            elif value is self.original or _is_stand_in(value):
                self._replaced.append((namespace, name, value, self.minimize))
        for namespace, name, _, ours in self._replaced:
            namespace[name] = ours

    def release_slsqp(self) -> None:
        while self._replaced:
            namespace, name, theirs, ours = self._replaced.pop()
            if namespace.get(name) is ours:
                namespace[name] = theirs


def _is_stand_in(value: Any) -> bool:
    """`functools.wraps` copies the mark to a user's own wrapper, which is to be left alone."""
    registration = vars(value).get(_MARK) if type(value) is FunctionType else None
    return registration is not None and registration.minimize is value


def _means_slsqp(method: Any, more: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
    if method is None:
        return bool(more[_CONSTRAINTS] if len(more) > _CONSTRAINTS else keywords.get("constraints"))
    return isinstance(method, str) and method.lower() == "slsqp"


def _imported_names() -> Iterator[tuple[dict[str, Any], str, Any]]:
    """The globals of every loaded module outside pvmin and SciPy."""
    for title, module in sys.modules.copy().items():
        if issubclass(type(module), ModuleType) and not is_ours(title):
            # `vars` would make a lazily loaded module load.
            namespace = object.__getattribute__(module, "__dict__")
            for name, value in namespace.copy().items():
                yield namespace, name, value
