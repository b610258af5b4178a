"""The ways in from SciPy's interfaces: `pvm`, `minimize`, `register` and `fmin_slsqp`."""

import sys

from . import fmin, method, registration

# A pickle names a function by its module, and those of version 0.1.0 name these.
sys.modules["pvmin._scipy.fmin"] = fmin
sys.modules["pvmin._scipy.method"] = method
sys.modules["pvmin._scipy.registration"] = registration
