from .areas import Area, Detector
from .doubts import Evidence
from .echo_groups import EchoGroup, GatedEchoes
from .flaw_map import FlawMap, Readings, connected_parts, map_flaws, outlined
from .outline import Outline
from .verdict import Verdict, judge, least_peak

__all__ = [
    "Area",
    "Detector",
    "EchoGroup",
    "Evidence",
    "FlawMap",
    "GatedEchoes",
    "Outline",
    "Readings",
    "Verdict",
    "connected_parts",
    "judge",
    "least_peak",
    "map_flaws",
    "outlined",
]
