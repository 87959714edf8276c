"""What the bounds allow for rounding; docs/proofs.md gives this to users as an assumption."""

from .._linear.realization import EPS
from .._typing import Array

# The error of a computed sum, over the sum of its terms' moduli. A larger allowance is safer, and
# puts the smallest error that can be proved higher.
ROUNDING = 64 * EPS


def conditioning(nodes: Array) -> Array:
    """Return 1/ζ of each pole -x, the factor by which light damping magnifies rounding."""
    return abs(nodes) / nodes.real
