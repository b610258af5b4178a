"""Sets for ``domain=``: the oracle protocol, and the sets that pvmin ships."""

from ._birkhoff import Birkhoff
from ._box import Box
from ._domain import Domain
from ._hull import Hull
from ._l1_ball import L1Ball
from ._product import Product
from ._simplex import Simplex

__all__ = ["Birkhoff", "Box", "Domain", "Hull", "L1Ball", "Product", "Simplex"]
