"""The examples of today's manual, and of the released ones, run and give the right results."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray

from support import ROOT, summary

BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
STARTER_FLAWS = [(30, 20, 11), (42, 64, 8), (112, 30, 13), (124, 76, 6)]


def pages_with_examples():
    """A released page whose examples have not changed is run once."""
    pages = {}
    for folder in (ROOT / "docs", *sorted(ROOT.glob("tests/samples/manual-*"))):
        for page in sorted(folder.rglob("*.md")):
            if blocks := tuple(BLOCK.findall(page.read_text())):
                pages.setdefault(blocks, page)
    return list(pages.values())


def register_entry_points(pyproject):
    """What installing that project would do, for programs started in this folder."""
    groups = tomllib.loads(pyproject)["project"]["entry-points"]
    Path("example-1.dist-info").mkdir()
    Path("example-1.dist-info/METADATA").write_text("Name: example\nVersion: 1\n")
    Path("example-1.dist-info/entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
            for group, entries in groups.items()
        )
    )


def run_examples(page, flawscout):
    """Returns what each command printed, by its line. Python blocks share their variables."""
    printed, variables = {}, {}
    for language, code in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            Path(named[1]).write_text(code)
            if named[1] == "pyproject.toml":
                register_entry_points(code)
        elif language == "python":
            exec(code, variables)
        elif language == "toml":
            tomllib.loads(code)
        else:
            printed |= {line: run_command(line, flawscout) for line in code.splitlines()}
    return printed


def run_command(line, flawscout):
    program, *arguments = shlex.split(line, comments=True)
    if program == "flawscout":
        outcome = flawscout(*arguments)
        assert outcome.status == 0, (line, outcome)
        return outcome.out
    environment = {name: value for name, value in os.environ.items() if "PYTEST" not in name}
    command = [sys.executable, "-m", program, *arguments]
    done = subprocess.run(command, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def output_of(printed, beginning):
    return next(text for line, text in printed.items() if line.startswith(beginning))


def check_first_scan(printed):
    flaws = sorted(summary("block")["indications"], key=lambda flaw: flaw["x_mm"])
    found = [(flaw["x_mm"], flaw["y_mm"], flaw["depth_mm"]) for flaw in flaws]
    assert np.array(found) == pytest.approx(np.array(STARTER_FLAWS), abs=1.5)
    assert (flaws[2]["width_mm"], flaws[2]["height_mm"]) == pytest.approx((34, 10), abs=1.5)
    with xarray.open_dataset("block/result.h5", engine="h5netcdf") as result:
        assert result.value_map.sel(x_mm=42, y_mm=64) > 5 * result.value_map.median()
    assert len(Path("block.csv").read_text().splitlines()) == 1 + summary("block")["points"]
    assert Path("block/report.html").read_text().count("data:image/png") >= 2
    [patch] = summary("map")["indications"]
    assert (patch["x_mm"], patch["y_mm"], patch["width_mm"]) == pytest.approx((30, 25, 18), abs=1)
    suggested = np.loadtxt(output_of(printed, "flawscout suggest").splitlines()[1:], delimiter=",")
    assert len(np.unique(suggested, axis=0)) == 5


def check_simulator(printed):
    campaign = json.loads(next(Path().glob("*/campaign.json")).read_text())
    large = [
        hit
        for trial in campaign["trials"]
        for flaw, hit in zip(trial["flaws"], trial["hits"], strict=True)
        if flaw[2] >= 12
    ]
    assert len(large) > 3
    assert all(large)
    answer = output_of(printed, "flawscout metamodel evaluate")
    exact = np.exp(-0.5 * (np.linspace(0, 10, 50) - 5) ** 2)
    assert json.loads(answer)["real"] == pytest.approx(exact, abs=0.03)


def check_service(printed):
    rights = sorted(path.parent.name for path in Path("keys").glob("*/*"))
    assert {"control", "read"} <= set(rights)


def check_plug_ins(printed):
    assert int(re.search(r"(\d+) passed", output_of(printed, "pytest"))[1]) > 30


# The examples of the other pages hold their own assertions.
def check_calibration(printed):
    plate = summary("plate")
    [flaw] = plate["indications"]
    assert (flaw["x_mm"], flaw["y_mm"]) == pytest.approx((20, 15), abs=1)
    assert (plate["unit"], plate["calibration"]["verified"]) == ("%", True)
    assert plate["calibration"]["velocity_m_s"] == pytest.approx(5920, rel=0.005)


CHECKS = {
    "calibration.md": check_calibration,
    "first-scan.md": check_first_scan,
    "simulator.md": check_simulator,
    "service.md": check_service,
    "extending.md": check_plug_ins,
}


@pytest.mark.parametrize(
    "page", pages_with_examples(), ids=lambda page: f"{page.parent.name}/{page.name}"
)
def test_the_examples_give_the_right_results(page, flawscout):
    printed = run_examples(page, flawscout)
    if page.name in CHECKS:
        CHECKS[page.name](printed)
