from .claims import claimed
from .dry_run import dry_job
from .guard import HOMING_WARNING, Guard
from .instrument_set import HANG_CHECK_S, InstrumentSet, Reading
from .metamodel import SURROGATES, Metamodel, training_set
from .rig import Rig, travel_model
from .securing import secure_from_file
from .simulation import Simulation, replay_of

__all__ = [
    "HANG_CHECK_S",
    "HOMING_WARNING",
    "SURROGATES",
    "Guard",
    "InstrumentSet",
    "Metamodel",
    "Reading",
    "Rig",
    "Simulation",
    "claimed",
    "dry_job",
    "replay_of",
    "secure_from_file",
    "training_set",
    "travel_model",
]
