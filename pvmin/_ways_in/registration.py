"""Putting pvmin behind `scipy.optimize.minimize`, for code that cannot be edited."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from types import FunctionType, ModuleType
from typing import Any

import scipy.optimize

from .._scipy.options import check_options
from .._warn import is_ours
from .fmin import fmin_slsqp
from .mark import MARK, current_registration
from .method import names_pvm, pvm

#: Where `constraints` stands among the arguments of `minimize` that follow `method`.
_CONSTRAINTS = 4


def register(
    *, replace_slsqp: bool = False, options: Mapping[str, Any] | None = None
) -> AbstractContextManager[object]:
    """Make ``scipy.optimize.minimize(..., method="pvm")`` work, until `unregister` is called.

    It replaces the attribute ``scipy.optimize.minimize``, once however often it is called. A name
    bound earlier by ``from scipy.optimize import minimize`` keeps SciPy's own function, unless
    `replace_slsqp` is set. SciPy's global optimizers always keep it: give those ``method=pvm``.

    Parameters
    ----------
    replace_slsqp : bool, optional
        Also take ``method="SLSQP"``, the default method under constraints, and
        ``scipy.optimize.fmin_slsqp``. Modules that have already imported ``minimize`` or
        ``fmin_slsqp`` by name are switched too, so the order of imports does not matter.
    options : dict, optional
        Options of `minimize_pvm` for every call that is taken over; the caller's own win. They
        replace those of an earlier `register`. A call with ``method=pvm`` needs no registration,
        and does not get them.

    Returns
    -------
    context manager
        In a ``with`` statement, it undoes this call at the end of the block.
    """
    if not (options is None or isinstance(options, Mapping)):
        raise ValueError(f"options is {options!r:.60}; expected a dict of pvmin's options.")
    checked = None if options is None else check_options(options)
    undo = ExitStack()
    registration = current_registration()
    if registration is None:
        registration = _Registration()
        undo.callback(unregister)
    if replace_slsqp and not registration.replaces_slsqp:
        registration.take_slsqp()
        undo.callback(registration.release_slsqp)
    if checked is not None:
        undo.callback(registration.set_options, registration.options)
        registration.set_options(checked)
    return undo


def unregister() -> None:
    """Undo `register`. Without one, it does nothing."""
    registration = current_registration()
    if registration is not None:
        registration.release_slsqp()
        registration.set_options({})
        scipy.optimize.minimize = registration.original


class _Registration:
    """What `register` has replaced. It lives on the function that stands in for `minimize`."""

    def __init__(self) -> None:
        self.original = original = scipy.optimize.minimize
        self.options: dict[str, Any] = {}
        self._replaced: list[tuple[dict[str, Any], str, Any, Any]] = []

        @functools.wraps(original)
        def minimize(
            fun: Any, x0: Any, args: Any = (), method: Any = None, *more: Any, **keywords: Any
        ) -> Any:
            if names_pvm(method) or (self.replaces_slsqp and _means_slsqp(method, more, keywords)):
                # SciPy hands on the caller's options as keywords, which override these.
                method = functools.partial(pvm, **self.options) if self.options else pvm
            return original(fun, x0, args, method, *more, **keywords)

        # pickle finds a function by its module and name, and this one stands only here.
        minimize.__module__ = scipy.optimize.__name__
        setattr(minimize, MARK, self)
        scipy.optimize.minimize = self.minimize = minimize

    @property
    def replaces_slsqp(self) -> bool:
        return bool(self._replaced)

    def set_options(self, options: dict[str, Any]) -> None:
        self.options = options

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
    registration = vars(value).get(MARK) if type(value) is FunctionType else None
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
