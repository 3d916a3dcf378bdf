from .background import BackgroundModel
from .lines import CLOSE_SHOTS, lone_on_a_line, telling
from .neighbours import Neighbours, connected_groups
from .part_model import Modeller, PartModel
from .patches import spread_evenly
from .surfaces import Zone
from .zones import Kind

__all__ = [
    "CLOSE_SHOTS",
    "BackgroundModel",
    "Kind",
    "Modeller",
    "Neighbours",
    "PartModel",
    "Zone",
    "connected_groups",
    "lone_on_a_line",
    "spread_evenly",
    "telling",
]
