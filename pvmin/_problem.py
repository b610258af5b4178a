"""What flows through a solve: one `Problem` and one `Settings` in, one `Outcome` out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
#: A dense array or a SciPy sparse array.
Matrix: TypeAlias = Any
Function: TypeAlias = Callable[..., Any]

DEFAULT_TOL = 1e-6
#: From here on a side may stand for "no limit", as in other solvers' interfaces.
HUGE_SIDE = 1e20
#: The attribute under which an exception takes the `Outcome` so far from `solve` to `minimize_pvm`.
OUTCOME_SO_FAR = "_pvmin_outcome"


class Status(IntEnum):
    """Exit codes; SLSQP's numbers where the meaning is the same."""

    CONVERGED = 0
    INFEASIBLE = 4
    NO_DESCENT = 8
    LIMIT = 9
    UNBOUNDED = 10
    NOT_FINITE = 11
    #: Stopped from outside: by the callback, or by an exception.
    CALLBACK = 99


class Halt(Exception):  # noqa: N818 - an outcome, not an error
    """Ends a run from any depth. Its arguments become the outcome's status and message."""

    args: tuple[Status, str]


class Compressed(NamedTuple):
    """A matrix in compressed sparse rows, with no zero and no repeated entry.

    Building one of SciPy's sparse arrays costs as much as a small solve, so these are bare arrays.
    """

    starts: Index
    column: Index
    value: Array


class System(NamedTuple):
    """``low <= rows @ x <= high`` and ``lower <= x <= upper``."""

    rows: Compressed
    low: Array
    high: Array
    lower: Array
    upper: Array


class Constraint(NamedTuple):
    """``low <= c(x) <= high``, where c is a matrix or a function.

    The sides are vectors, infinite for no limit. A function's may have one entry for all its rows.
    """

    name: str
    low: Array
    high: Array
    rows: Compressed | None = None
    fun: Function | None = None
    jac: Function | None = None
    #: ``hess(x, multipliers)``, as in `NonlinearConstraint`.
    hess: Function | None = None
    args: tuple[Any, ...] = ()
    keep_feasible: Mask | None = None
    #: For differences: where the Jacobian may have entries, and a relative step for each variable.
    sparsity: Compressed | None = None
    relative_step: Array | None = None


class Problem(NamedTuple):
    fun: Function
    #: True if `fun` returns the gradient too, and False for none.
    jac: Function | bool
    partial: Function | None
    hess: Function | None
    hessp: Function | None
    args: tuple[Any, ...]
    x0: Array
    lower: Array
    upper: Array
    constraints: tuple[Constraint, ...] = ()
    #: Returns a checked, dense vertex for a gradient. The set is then known by nothing else.
    oracle: Callable[[Array], Array] | None = None


class Progress(NamedTuple):
    """The start (with `nit` 0), or the state after an iteration. The arrays are copies."""

    x: Array
    fun: float
    jac: Array
    gap: float
    maxcv: float
    #: For each constraint, its rows' values and signed multipliers.
    values: list[Array]
    multipliers: list[Array]
    support: int
    nit: int
    nfev: int
    njev: int
    nstages: int
    #: Whether any constraint is nonlinear.
    is_curved: bool = False


class Settings:
    """The options, checked. Only those that were given are stored, which saves a small solve 1%."""

    #: When the call began, by `time.perf_counter`.
    started: float = 0.0
    tol: float = DEFAULT_TOL
    gap_tol: float | None = None
    accuracy: float | None = None
    residuals: bool = False
    maxiter: float | None = None
    maxfev: float = np.inf
    maxtime: float = np.inf
    disp: bool = False
    iprint: int = 2
    #: One step for each variable.
    eps: Array | None = None
    finite_diff_rel_step: Array | None = None
    workers: Any = None
    domain: Any = None
    accelerate: bool = True
    variant: str = "pvm"
    step: str = "armijo"
    lipschitz: float | None = None
    delta0: float | None = None
    epsilon0: float | None = None
    nu: float | None = None
    beta: float = 0.5
    theta: float | None = None
    return_weights: bool = False
    return_history: bool = False
    return_hess_inv: bool = False
    #: An earlier answer in this problem's coordinates, and what was stored with it.
    warm_x: Array | None = None
    warm_curvature: Mapping[str, Any] | None = None
    #: Maps a picklable function over points, for differences.
    mapper: Callable[[Function, list[Array]], Iterable[Any]] | None = None
    #: Told of the start and of each iteration. It may raise `Halt`.
    observer: Callable[[Progress], None] | None = None

    def __init__(self, **given: Any) -> None:
        self.__dict__ = given


@dataclass(slots=True, eq=False, repr=False)
class Outcome:
    status: Status
    #: Empty if the linear constraints have no point; `system` then shows why.
    message: str
    x: Array
    #: The linear rows, and for each its number among all the constraints' rows.
    system: System
    linear: Index
    #: For each constraint, its rows' values and multipliers: positive at a lower side, negative
    #: at an upper one, and nan where unknown.
    values: list[Array]
    multipliers: list[Array]
    jac: Array
    bound_multipliers: Array
    fun: float = np.nan
    gap: float = np.inf
    #: Whether the gap ranges over the whole set. If not, some variable was held within
    #: ``max(1, abs(x))`` of x, since no row's terms bound it.
    gap_is_whole: bool = True
    maxcv: float = 0.0
    nit: int = 0
    nfev: int = 0
    njev: int = 0
    npartial: int = 0
    nstages: int = 0
    hess_inv: Any = None
    #: Over an oracle, the known vertices in rows, and x's weights on them.
    vertices: Matrix = None
    weights: Array | None = None
    #: Plain values for a later warm start.
    curvature: dict[str, Any] | None = None
    #: What the multipliers leave of the gradient, if that is known.
    lagrangian_grad: Array | None = None
    #: For each constraint: the calls of its function and of its jac, and its nonlinear rows.
    constr_nfev: Sequence[int] = ()
    constr_njev: Sequence[int] = ()
    curved: Sequence[int] = ()
    #: The least that directions of unknown curvature would add to `hess_inv`.
    unresolved: Array | None = None
    residuals: Array | None = None


class Counted:
    """A function that counts its calls."""

    def __init__(self, fun: Function) -> None:
        self.fun, self.calls = fun, 0

    def __call__(self, *args: Any) -> Any:
        self.calls += 1
        return self.fun(*args)


class WithArguments:
    """A function with its extra arguments, in a form that other processes can unpickle."""

    def __init__(self, fun: Function, args: tuple[Any, ...]) -> None:
        self.fun, self.args = fun, args

    def __call__(self, x: Array) -> Any:
        return self.fun(x, *self.args)
