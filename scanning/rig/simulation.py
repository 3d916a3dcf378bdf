"""Builds the simulated world that an emulated rig.toml describes."""

import random
from pathlib import Path

import numpy as np

from flawscout.algorithms.geometry.grid import Grid
from flawscout.algorithms.noise.model import NoiseModel
from flawscout.instruments.clock import Clock
from flawscout.instruments.instrument import NO_ADDRESS
from flawscout.scanning.rig.metamodel import Metamodel
from flawscout.settings import plugins
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import IDEAL, RigSettings
from flawscout.settings.simulation import PlannedFault
from flawscout.settings.specimens import (
    BenchmarkSettings,
    BlockSettings,
    EddyCurrentSettings,
    MaterialSettings,
    PlateSettings,
    ReplaySettings,
)
from flawscout.sim.bench import Bench
from flawscout.sim.clock import SimulatedClock
from flawscout.sim.dodd_deeds import impedance_change
from flawscout.sim.emulators.emulator import Emulator, Fault
from flawscout.sim.emulators.rack import Rack
from flawscout.sim.specimens.block import Block, Tank
from flawscout.sim.specimens.eddy_current import EddyCurrent
from flawscout.sim.specimens.material import Material
from flawscout.sim.specimens.plate import Plate
from flawscout.sim.specimens.replay import Replay
from flawscout.sim.specimens.specimen import Specimen
from flawscout.sim.stage import Stage
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_arrays, read_scan
from flawscout.storage.scan_file import ScanFile
from flawscout.storage.snapping import on_full_grid


class Simulation:
    """A bench, and a rack of emulators for the instruments that have a wire."""

    def __init__(
        self, settings: RigSettings, clock: Clock, specimen: Specimen | None = None
    ) -> None:
        stage = Stage(settings.bridge, settings.simulation.ringing_s)
        specimen = specimen or build_specimen(settings)
        if isinstance(specimen, Replay) and settings.bridge.driver == IDEAL:
            stage.start_at(specimen.grid.position(0))
        self.bench = Bench(clock, stage, specimen, settings.simulation.seed)
        self.bench.trigger_delay_s = settings.simulation.trigger_delay_s
        self.bench.drifts = settings.simulation.drifts
        self.bench.follows_pulses = settings.pulser is None or settings.pulser.address == NO_ADDRESS
        self.emulators: dict[str, Emulator] = {}
        try:
            for role, table in settings.instruments.items():
                if table.driver != IDEAL and table.address != NO_ADDRESS:
                    self.emulators[role] = plugins.load("emulator", table.driver)(self.bench, table)
                    rng = random.Random(f"{role} {settings.simulation.seed}")
                    self.emulators[role].leave_untidy(rng)
            for fault in settings.simulation.faults:
                self._plan(fault)
        except ValueError as error:
            raise SettingsError(f"simulation: {error}") from error
        self.rack = Rack(self.emulators, settings.simulation.visa) if self.emulators else None
        if self.rack and isinstance(clock, SimulatedClock):
            clock.on_tick = self.rack.pump

    def _plan(self, fault: PlannedFault) -> None:
        if fault.kind == Fault.MISSED_PULSE:
            self.bench.miss_pulse(fault.at_s)
        elif fault.kind == Fault.EXTRA_PULSE:
            self.bench.add_pulse(fault.at_s)
        elif fault.instrument in self.emulators:
            self.emulators[fault.instrument].inject(fault.kind, fault.lasts_s, fault.at_s)
        else:
            raise ValueError(f"there is no emulated {fault.instrument} to show {fault.kind}")

    def close(self) -> None:
        if self.rack:
            self.rack.close()


def build_specimen(settings: RigSettings) -> Specimen:
    seed = settings.simulation.seed
    match settings.specimen:
        case BlockSettings() as block:
            part = _with_material(Block(block), block, settings)
            return Tank(part, block) if block.reference_blocks else part
        case PlateSettings() as plate:
            return _with_material(Plate(plate, seed), plate, settings)
        case EddyCurrentSettings() as conductor:
            return _eddy_current(conductor, seed)
        case BenchmarkSettings(pitch_mm=pitch_mm):
            from flawscout.sim.specimens.benchmark import NODES, benchmark_image

            axis = np.arange(NODES) * pitch_mm
            return Replay(Grid.from_axes(axis, axis), benchmark_image(seed)[0][..., None])
        case ReplaySettings(file=None):
            raise SettingsError("this scan replayed an array, which is not stored with it")
        case ReplaySettings(file=Path() as file, hints=hints):
            return replay_of(on_full_grid(read_scan(file, hints), file))
    # No emulated digitizer looks at it.
    return Replay(Grid.from_axes(np.arange(2.0), np.arange(2.0)), np.zeros((2, 2, 1)))


def _with_material(
    specimen: Specimen, material: MaterialSettings, settings: RigSettings
) -> Specimen:
    if not (material.grain or material.texture):
        return specimen
    grain = load_noise_model(material.grain.file) if material.grain else None
    bounds_mm = settings.bridge.x_limits_mm, settings.bridge.y_limits_mm
    return Material(specimen, material, grain, bounds_mm, settings.simulation.seed)


def _eddy_current(settings: EddyCurrentSettings, seed: int) -> Specimen:
    if settings.metamodel is None:
        return EddyCurrent(settings, seed, impedance_change)
    stand_in = Metamodel(settings.metamodel)
    try:
        for parameters in settings.extremes():
            if len(stand_in(**parameters)) != 1:
                raise ValueError("it must give one reading")
    except ValueError as error:
        raise SettingsError(
            f"specimen.metamodel: {settings.metamodel} cannot stand in: {error}"
        ) from error
    return EddyCurrent(settings, seed, stand_in)


def replay_of(scan: ScanFile) -> Replay:
    """Of a scan on a grid."""
    return Replay(
        Grid.from_axes(scan.x_mm, scan.y_mm),
        scan.samples,
        scan.t0_s,
        scan.sample_rate_hz,
        scan.unit,
    )


def load_noise_model(path: Path) -> NoiseModel:
    arrays = read_arrays(path)
    try:
        return NoiseModel.from_arrays(arrays)
    except (KeyError, ValueError, TypeError) as error:
        raise BadFileError(f"{path}: not a model saved by `flawscout noise`: {error}") from error
