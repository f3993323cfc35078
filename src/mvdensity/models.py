"""The four models of Hoffmann and Liu (arXiv:2305.06876, section 3)."""

from mvdensity.core.models import burgers, double_layer, double_layer_tent, linear
from mvdensity.core.models import potential as potential
from mvdensity.core.models import potential_gradient as potential_gradient

__all__ = ["burgers", "double_layer", "double_layer_tent", "linear"]
