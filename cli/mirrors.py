"""The dialogue that calibrates steering mirrors, and saves its marks in rig.toml."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import tomlkit
import typer

from flawscout.algorithms.geometry.pairs import XY
from flawscout.cli.terminal import complain
from flawscout.instruments.bridges.calibration import MOST_MARKS, Calibration, Mark, MirrorSettings
from flawscout.instruments.bridges.labjack import GalvoT7
from flawscout.instruments.errors import RefusedError
from flawscout.scanning.rig import Rig
from flawscout.settings.loading import SettingsError
from flawscout.settings.rig import RigSettings
from flawscout.storage.files import UNREADABLE, read_text, replacing

# About 17 mm at half a metre, with galvos that take 1 V per degree.
_FIRST_STEP_V = 1.0
_KEYS = {"d": (1, 0), "a": (-1, 0), "w": (0, 1), "s": (0, -1)}
_STEP_FACTORS = {"+": 2.0, "-": 0.5}
_HELP = """\
Turn the beam on at the vibrometer. It is steered as you say, with no limits or keep-out zones.
  a d, s w   turn the first or the second mirror by one step; several may go on a line
  + -        double or halve the step
  1.5 -2     go to these voltages
  ok         the spot is on the mark"""
# A tenth of a millivolt is well below one step of the outputs.
_DECIMALS = 4


def calibrate_mirrors(rig: Path, mark: list[str], fresh: bool) -> None:
    if fresh and not mark:
        raise SettingsError("--fresh needs --mark")
    points_mm = []
    for text in mark:
        if (point_mm := _pair(text)) is None:
            raise SettingsError(f"--mark takes X,Y in millimetres, not {text!r:.40}")
        points_mm.append(point_mm)
    if points_mm:
        _mark(rig, points_mm, fresh)
    _show_fit(_mirrors_of(rig))


def _mirrors_of(rig_file: Path) -> MirrorSettings:
    bridge = RigSettings.load(rig_file).bridge
    if not isinstance(bridge, MirrorSettings):
        raise SettingsError(
            f"{rig_file}: the bridge {bridge.driver!r} has no mirrors to calibrate. For echoes "
            "from a reference block, use `flawscout calibrate-probe`"
        )
    return bridge


def _mark(rig_file: Path, points_mm: list[XY], fresh: bool) -> None:
    """Each mark is saved at once, in the place of any earlier one of that point."""
    mirrors = _mirrors_of(rig_file)
    marks = {} if fresh else {each.at_mm: each for each in mirrors.marks}
    if len({*marks, *map(mirrors.to_machine, points_mm)}) > MOST_MARKS:
        raise SettingsError(f"{rig_file}: there may be {MOST_MARKS} marks at most; use --fresh")
    with Rig(RigSettings.load(rig_file)) as rig:
        rig.instruments.bridge.connect()
        print(_HELP)
        for point_mm in points_mm:
            at_mm = mirrors.to_machine(point_mm)
            marks[at_mm] = Mark(at_mm=at_mm, volts=_steer_to(rig, point_mm))
            save_marks(rig_file, list(marks.values()))


def _steer_to(rig: Rig, point_mm: XY) -> XY:
    """Follow the user's keys until the spot is on the point; return the voltages."""
    galvos: GalvoT7 = rig.instruments.bridge  # type: ignore[assignment]
    step_v = _FIRST_STEP_V
    galvos.steer(galvos.volts())
    print(f"\nMark ({point_mm[0]:g}, {point_mm[1]:g}) mm")
    while True:
        volts = galvos.volts()
        where = f"{volts[0]:.4f} {volts[1]:.4f} V, step {step_v:.3g} V"
        if rig.simulation:
            x, y = rig.simulation.bench.stage.probe_mm(rig.clock.now())
            where += f", simulated spot at ({x:.2f}, {y:.2f}) mm"
        line = typer.prompt(where).strip().lower()
        if line == "ok":
            return volts
        try:
            volts, step_v = _after_keys(line, volts, step_v)
            galvos.steer(volts)
        except (ValueError, RefusedError) as error:
            complain(str(error))


def _after_keys(line: str, volts: XY, step_v: float) -> tuple[XY, float]:
    if typed := _pair(line):
        return typed, step_v
    for key in line.replace(" ", ""):
        if key not in _KEYS and key not in _STEP_FACTORS:
            raise ValueError("type a, d, s, w, + or -, or two voltages, or ok")
        step_v *= _STEP_FACTORS.get(key, 1)
        first, second = _KEYS.get(key, (0, 0))
        volts = volts[0] + first * step_v, volts[1] + second * step_v
    return volts, step_v


def _pair(text: str) -> XY | None:
    try:
        first, second = map(float, text.replace(",", " ").split())
    except ValueError:
        return None
    return (first, second) if math.isfinite(first + second) else None


def _show_fit(mirrors: MirrorSettings) -> None:
    try:
        calibration = Calibration(mirrors)
    except ValueError as error:
        raise SettingsError(f"not calibrated: {error}. Add some with --mark X,Y") from error
    print(
        f"\n{'x (mm)':>9} {'y (mm)':>9} {'first (V)':>10} {'second (V)':>11} {'residual (mm)':>14}"
    )
    for mark, residual_mm in zip(mirrors.marks, calibration.residuals_mm, strict=True):
        x, y = mirrors.to_work(mark.at_mm)
        print(f"{x:9.2f} {y:9.2f} {mark.volts[0]:10.4f} {mark.volts[1]:11.4f} {residual_mm:14.3f}")
    print(
        f"Largest residual {max(calibration.residuals_mm):.3f} mm. The middle of the marks is "
        f"{calibration.range_mm:.0f} mm from the second mirror; check that with a tape."
    )
    if objection := calibration.objection():
        raise SettingsError(objection)


def save_marks(rig_file: Path, marks: Sequence[Mark]) -> None:
    """Replace ``bridge.marks`` in a file that loads. All else in it stays, comments too."""
    text = read_text(rig_file, rig_file.stat().st_size)
    # Latin-1 hands every byte of a comment in a legacy code page through unchanged.
    encoding = "latin-1" if UNREADABLE in text else "utf-8"
    document = tomlkit.parse(text if encoding == "utf-8" else rig_file.read_text(encoding))
    rows = tomlkit.array().multiline(True)
    for mark in marks:
        row = tomlkit.inline_table()
        row.update(at_mm=list(mark.at_mm), volts=[round(each, _DECIMALS) for each in mark.volts])
        rows.append(row)
    document["bridge"]["marks"] = rows
    with replacing(rig_file.resolve()) as draft:
        draft.write_text(tomlkit.dumps(document), encoding=encoding)
        shutil.copymode(rig_file, draft)
