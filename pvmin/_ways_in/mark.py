"""Finding the registration that is in force. It lives on the stand-in for SciPy's `minimize`."""

from __future__ import annotations

from typing import Any

import scipy.optimize

#: The attribute of a registered `minimize` that holds its registration.
MARK = "_pvmin_registration"


def current_registration() -> Any:
    """None if there is none."""
    return getattr(scipy.optimize.minimize, MARK, None)
