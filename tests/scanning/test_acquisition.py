"""Gain, record and pulse rate that belong to a job, within the limits of the rig."""

import numpy as np
import pytest
import tomlkit

import flawscout.api as fs
from flawscout.protocol.messages import RequestError

from support.daemon.in_process import serving

JOB = {"region": {"x_mm": [0, 4], "y_mm": [0, 0], "pitch_mm": 2}, "strategy": {"name": "raster"}}
FRONT_WALL_V = 0.8


def rig(pulser="rpr4000", digitizer="simulated", gain_db=40, **limits):
    return {
        "bridge": {"driver": "simulated", "x_limits_mm": [0, 50], "y_limits_mm": [0, 50]},
        "digitizer": {"driver": digitizer, "start_us": 10, "duration_us": 15},
        **({"pulser": {"driver": pulser, "gain_db": gain_db}} if pulser else {}),
        "limits": limits,
        "specimen": {"kind": "block"},
    }


@pytest.mark.parametrize(("pulser", "digitizer"), [("rpr4000", "keysight"), ("dpr500", "rigol")])
def test_the_instruments_take_what_the_job_asks_for(pulser, digitizer):
    asked = {"gain_db": 46, "range_v": 4, "start_us": 12, "duration_us": 4, "averages": 2}
    asked |= {"pulse_rate_hz": 200}
    points = []
    scan = fs.scan(JOB | {"acquisition": asked}, rig=rig(pulser, digitizer), on_point=points.append)
    assert [point.value for point in points] == pytest.approx([2 * FRONT_WALL_V] * 3, rel=0.05)
    assert points[0].t0_s == pytest.approx(12e-6, abs=0.5e-6)
    assert len(points[0].counts) / points[0].sample_rate_hz < 8e-6
    assert not points[0].clipped
    assert scan.summary["acquisition"].items() >= asked.items()


@pytest.mark.parametrize(
    ("tables", "asked", "why"),
    [
        (rig(averages=[1, 16]), {"averages": 64}, r"averages is 64, .* allow 1 to 16"),
        (rig(pulse_rate_hz=[100, 500]), {"pulse_rate_hz": 1000}, "allow 100 to 500"),
        (rig(), {"pulse_rate_hz": 10_000}, "duty cycle"),
        (rig(), {"gain_db": 120}, "cannot do this: gain_db"),
        (rig("dpr500"), {"gain_db": 40.5}, "cannot do this: gain_db"),
        (rig(None), {"gain_db": 40}, "has no pulser"),
        (rig(), {"duration_us": 1e9}, "samples"),
        (rig(), {"gain": 3}, "nearest known is 'gain_db'"),
        (rig(averages=[4, 16]), {}, "rig: averages is 1"),
    ],
)
def test_what_the_rig_may_not_do_is_refused_before_anything_is_written(
    tables, asked, why, tmp_path
):
    with pytest.raises(fs.SettingsError, match=why):
        fs.scan(JOB | {"acquisition": asked}, rig=tables, out=tmp_path / "a")
    assert not list(tmp_path.rglob("*.sqlite"))


def test_gates_must_fit_the_jobs_record_and_not_the_rigs():
    late = JOB | {"gate": {"start_us": 30, "end_us": 35}}
    with pytest.raises(fs.SettingsError, match="outside the record"):
        fs.scan(late, rig=rig())
    assert fs.scan(late | {"acquisition": {"duration_us": 30}}, rig=rig()).summary["points"] == 3


def test_a_scan_resumes_with_its_own_gain_after_the_rigs_has_changed(tmp_path):
    def stop(point):
        raise RuntimeError("stop here")

    job = JOB | {"acquisition": {"gain_db": 34}}
    with pytest.raises(fs.ScanStoppedError):
        fs.scan(job, rig=rig(), out=tmp_path / "a", on_point=stop)
    (tmp_path / "rig.toml").write_text(tomlkit.dumps(rig(gain_db=50, range_v=[1, 5])))
    values = fs.resume(tmp_path / "a", rig=tmp_path / "rig.toml").dataset["point_value"]
    assert list(values) == pytest.approx([FRONT_WALL_V / 2] * 3, rel=0.05)


def test_a_replay_ignores_what_a_job_asks_of_the_instruments():
    job = {"acquisition": {"gain_db": 46}, "stop": {"points": 20}}
    assert fs.replay(np.ones((9, 9)), job=job, pitch_mm=1).summary["points"] == 20


def test_each_trace_and_job_has_its_own_settings_and_old_scans_report_theirs(tmp_path, flawscout):
    with serving(rig(gain_db=40, pulse_rate_hz=[100, 500]), tmp_path) as (service, client):
        quiet = client.trace(gain_db=28, duration_us=5)
        assert (quiet.acquisition["gain_db"], len(quiet.counts)) == (28, 250)
        assert quiet.signal.max() == pytest.approx(FRONT_WALL_V / 4, rel=0.1)
        assert client.trace().signal.max() == pytest.approx(FRONT_WALL_V, rel=0.1)
        with pytest.raises(RequestError, match="allow 100 to 500") as refusal:
            client.trace(pulse_rate_hz=1000)
        assert refusal.value.code == "bad_request"
        assert not client.status()["held"]
        shown = flawscout("trace", "--gain-db", 28, "--address", service.server.address)
        assert "to gain_db = 40" in shown.err

        client.pause()
        client.submit(JOB | {"acquisition": {"gain_db": 34}}, "own")
        client.submit(JOB, "plain")
        assert client.request("settings", scan="own")["rig"]["pulser"]["gain_db"] == 34
        client.continue_()
        for name, volts in (("own", FRONT_WALL_V / 2), ("plain", FRONT_WALL_V)):
            assert [p.value for p in client.points(name)] == pytest.approx([volts] * 3, rel=0.05)
    with serving(rig(gain_db=60), tmp_path) as (_, client):
        for name, gain_db in (("own", 34), ("plain", 40)):
            reply = client.request("settings", scan=name)
            assert reply["recorded"]
            assert reply["rig"]["pulser"]["gain_db"] == reply["acquisition"]["gain_db"] == gain_db
