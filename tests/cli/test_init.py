"""`flawscout init` with other instruments than its templates'."""

import io
import json
import sys
import tomllib
from pathlib import Path

import pytest

from flawscout.cli.commands.scanning import RigKind
from flawscout.settings import plugins


def drivers():
    rig = tomllib.loads(Path("rig.toml").read_text("utf-8"))
    return [rig[role]["driver"] for role in ("bridge", "digitizer", "pulser")]


@pytest.mark.parametrize("kind", RigKind)
def test_without_a_terminal_or_options_it_writes_the_template(flawscout, kind):
    assert flawscout("init", "--rig", kind).status == 0
    assert Path("rig.toml").read_bytes() == kind.template("rig.toml").read_bytes()


@pytest.mark.parametrize(
    "chosen", [["marlin", "tiepie", "keysight33500"], ["marlin", "picoscope2000a", "manual"]]
)
def test_the_chosen_rig_finds_a_flaw(flawscout, chosen):
    flawscout("init", "--bridge", chosen[0], "--digitizer", chosen[1], "--pulser", chosen[2])
    assert drivers() == chosen
    assert flawscout("check", "--rig", "rig.toml").status == 0
    flawscout("scan", "job.toml", "--rig", "rig.toml", "--out", "a", "--points", 150)
    found = json.loads(Path("a/summary.json").read_text("utf-8"))["indications"]
    assert pytest.approx((42, 64), abs=4) in [(each["x_mm"], each["y_mm"]) for each in found]


@pytest.mark.parametrize("role", ["bridge", "digitizer", "pulser"])
def test_every_driver_with_an_emulator_gives_a_rig_that_passes_check(flawscout, role):
    for name in set(plugins.names(role)) & set(plugins.names("emulator")) - {"t7"}:
        kind = "vibrometer" if name in ("grbl", "keysight") else "ultrasonic"
        assert flawscout("init", name, "--rig", kind, f"--{role}", name).status == 0
        checked = flawscout("check", "--rig", f"{name}/rig.toml")
        assert (checked.status, f"({name}" in checked.out) == (0, True), checked.out


def test_a_terminal_is_asked_until_it_names_a_driver(flawscout, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("ender\nMarlin\n\nmanual\n"))
    for stream in (sys.stdin, sys.stdout):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    assert "'ender' is none of those" in flawscout("init").out
    assert drivers() == ["marlin", "keysight", "manual"]


def test_an_unknown_driver_writes_nothing(flawscout):
    outcome = flawscout("init", "--bridge", "ender")
    assert (outcome.status, "marlin" in outcome.err, list(Path().iterdir())) == (2, True, [])
