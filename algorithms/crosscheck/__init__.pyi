from .check import CrossCheck
from .doubts import along_the_edge, doubts_of, edge_strip
from .outlines import Anomaly
from .windows import FALSE_ALARMS

__all__ = ["FALSE_ALARMS", "Anomaly", "CrossCheck", "along_the_edge", "doubts_of", "edge_strip"]
