from pvmin._core.method.loop import Loop
from pvmin._problem import Array, Index, System

class Manual:
    """The compiled parts of one run, as a method written in Python uses them."""

    #: The linear constraints as given, the probed ones included; all infinite over an oracle.
    system: System
    #: The current iterate (a copy) and its value. At first, a feasible start where f is finite.
    x: Array
    value: float
    def __init__(self, engine: Loop) -> None: ...
    def value_at(self, x: Array) -> float:
        """One counted call. The point is first mended, in place, of the rows' rounding; if that
        fails, the answer is inf and no call is made. Raises `Halt` at a limit."""
    def gradient_at(self, x: Array, value: float) -> Array:
        """The whole gradient; by differences, any one that has the right slopes along the set."""
    def partials_at(self, x: Array, indices: Index) -> Array:
        """Those entries, from the user's `partial`."""
    def noise(self) -> float:
        """The noise of f at the current iterate."""
    def permit_step(self) -> None:
        """Raise `Halt` if `maxiter` or `maxtime` is used up."""
    def advance(
        self, x: Array, value: float, gradient: Array | None, support: int, nstages: int
    ) -> None:
        """Make x the current iterate, count one iteration and tell the observer."""
    def judge(self, gradient: Array, stalled: bool, gap: float) -> bool:
        """The stop, at the current iterate.

        Raises `Halt` on success, and also if `stalled` and nothing more can be done. Returns
        whether it has sharpened differences or the noise, so that gradients are to be taken anew.
        """
