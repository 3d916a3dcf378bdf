"""The report to sign."""

import base64
import logging
import re
from io import BytesIO

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib import font_manager

import flawscout.api as fs
from flawscout.views import fonts

Y, X = np.mgrid[:24, :36].astype(float)
TIMES_US = 11 + np.arange(300) / 25
FLAW = np.hypot(X - 12, Y - 12) <= 5
NAME = "涡轮叶片 한글 ใบพัด टरबाइन شفرة"
HOSTILE = '"}</style><script>$x$ {{ 7*7 }}'
FOLLOWING = {"front_wall_us": [12, 15]}
JOB = {
    "part": {"name": NAME, "serial_number": HOSTILE, "layer_velocity_m_s": [1480, 5920]}
    | {"layer_thickness_mm": [10, 20]},
    "report": {"procedure": "UT-12", "datum": "the stamped corner"},
    "gate": {**FOLLOWING, "start_us": 1, "end_us": 6},
    "gates": {"底面": {**FOLLOWING, "start_us": 6.2, "end_us": 7.4}},
    "flaws": {"min_flaw_mm": 6},
    "acceptance": {"max_amplitude": 0.6, "max_back_wall_loss_db": 12, "back_wall_gate": "底面"},
}


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def echo(at_us, height):
    after_us = TIMES_US - at_us
    pulse = np.exp(-((after_us / 0.2) ** 2)) * np.cos(2 * np.pi * 5 * after_us)
    return np.broadcast_to(height, X.shape)[..., None] * pulse


def block():
    traces = echo(13.5, 1) + echo(16.2, 0.3 * FLAW) + echo(20.26, np.where(FLAW, 0.05, 0.5))
    traces += np.random.default_rng(0).normal(0, 0.002, traces.shape)
    return {"traces": traces, "x_mm": X[0], "y_mm": Y[:, 0], "t0_s": 11e-6, "sample_rate_hz": 25e6}


@pytest.mark.filterwarnings("error:Glyph")
def test_it_has_all_that_an_inspector_signs_in_order_and_in_any_script(caplog):
    with caplog.at_level(logging.WARNING):
        scan = fs.replay(block(), job=JOB, out="a")
        page = fs.open("a").report().read_text()
    assert caplog.records == []
    assert scan.indications[0]["rules"] == ["max_back_wall_loss_db"]
    in_order = (
        *("Proposal: reject", "Indications: 1 found", "Serial number", "UT-12", "not stated"),
        *("the stamped corner", "Largest loss of back wall", "Calibration", "the main gate"),
        *("in layer 1", "dB against sound material in 底面", "could have been missed"),
        *("full coverage", "Signature"),
    )
    assert re.search(".*?".join(in_order), page, re.DOTALL)
    assert page.count("data:image/png") == 3
    assert "close-ups wide" in page
    assert ("<script" in page, "{{ 7*7 }}" in page) == (False, True)
    carried = re.findall(r"data:font/otf;base64,([^)]*)", page)
    held = {
        chr(c) for font in carried for c in TTFont(BytesIO(base64.b64decode(font))).getBestCmap()
    }
    assert set(NAME + "底面") - {" "} <= held
    title = scan.plot().axes[0].title
    assert NAME in title.get_text()


def test_a_corrosion_report_has_least_wall_and_area_by_loss():
    wall = 10 - 4.5 * FLAW + np.random.default_rng(0).normal(0, 0.02, X.shape)
    scan = fs.open(wall, pitch_mm=1, nominal_thickness_mm=10)
    page = scan.report("wall.html").read_text()
    assert f"<td>over 40 %</td><td>{FLAW.sum()}</td>" in page
    assert "<td>over 50 %</td><td>0</td>" in page
    assert all(words in page for words in ("Thinnest wall", "no acceptance rules"))


@pytest.fixture
def machine_fonts(monkeypatch):
    """The list of the machine's fonts, which starts empty."""
    paths = []
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._fonts_for.cache_clear()
    yield paths
    fonts._fonts_for.cache_clear()


def title_of(name):
    return fs.open(X, pitch_mm=1, name=name).plot().axes[0].title


def test_a_name_that_no_font_has_shows_as_codes_with_a_hint(machine_fonts, monkeypatch, caplog):
    monkeypatch.setattr(fonts, "_PACKAGES", ("not_installed",))
    assert "[U+6DA1]" in title_of("涡").get_text()
    assert re.search(r"'涡'.*flawscout\[fonts\]", caplog.text)


@pytest.mark.parametrize("may_embed", [True, False])
def test_the_machines_fonts_come_first(machine_fonts, may_embed, tmp_path):
    own = TTFont(font_manager.findfont("DejaVu Serif"))
    for table in own["cmap"].tables:
        if table.isUnicode():
            table.cmap[ord("涡")] = "A"
    for record in own["name"].names:
        record.string = record.toUnicode().replace("DejaVu", "Own")
    own["OS/2"].fsType = 0 if may_embed else 2
    own.save(tmp_path / "own.ttf")
    (tmp_path / "broken.ttf").write_text("no font")
    machine_fonts += map(str, tmp_path.glob("*.ttf"))
    assert title_of("涡").get_fontfamily() == ["DejaVu Sans", "Own Serif"]
    assert len(fonts.embedded_fonts("涡")) == may_embed
