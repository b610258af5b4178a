"""How a run ends."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """Exit codes; SLSQP's numbers where the meaning is the same."""

    CONVERGED = 0
    INFEASIBLE = 4
    NO_DESCENT = 8
    LIMIT = 9
    UNBOUNDED = 10
    NOT_FINITE = 11
    CALLBACK = 99


class Halt(Exception):  # noqa: N818 - an outcome, not an error
    """Ends a run from any depth; `minimize_pvm` turns it into a result."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.message = message
