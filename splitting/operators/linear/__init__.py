"""Linear maps, whatever form the user has them in."""

from .base import LinearMap
from .stored import as_linear_map
from .structured import Combination, Gram, Product, Projector, Skew

__all__ = ["Combination", "Gram", "LinearMap", "Product", "Projector", "Skew", "as_linear_map"]
