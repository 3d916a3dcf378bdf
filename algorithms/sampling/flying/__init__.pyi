from .advice import stepping_advice
from .base import PathSampler
from .edge import FlyingEdge
from .kriging_variance import FlyingKrigingVariance
from .raster import FlyingRaster
from .sweeping import SweepingSampler

__all__ = [
    "FlyingEdge",
    "FlyingKrigingVariance",
    "FlyingRaster",
    "PathSampler",
    "SweepingSampler",
    "stepping_advice",
]
