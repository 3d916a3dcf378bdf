"""Bursts: the contracts, and what is peculiar to the bench and to Keysight's segmented memory."""

import numpy as np
import pytest

from flawscout.algorithms.geometry.grid import Grid
from flawscout.instruments import errors
from flawscout.settings import plugins
from flawscout.settings.specimens import BlockSettings
from flawscout.sim.specimens.block import Block
from flawscout.sim.specimens.replay import Replay
from flawscout.sim.specimens.specimen import each_signal, noise_at
from flawscout.testing import burst_contracts as contracts
from flawscout.testing.burst_contracts import fly, get_ready, positions
from flawscout.testing.proving_rig import TOLERANCE_MM, ProvingRig

from support.rigs import TABLES


class TestSimulated(contracts.BurstContract):
    table = {"driver": "simulated"}  # noqa: RUF012


class TestKeysight(contracts.BurstContract):
    table = TABLES["keysight"]


class TestPicoScope(contracts.BurstContract):
    table = TABLES["picoscope"]


class TestPicoScope2000a(contracts.BurstContract):
    table = TABLES["picoscope2000a"]


class TestRpr4000(contracts.ExternalTriggerContract):
    table = TABLES["rpr4000"]


class TestDpr500(contracts.ExternalTriggerContract):
    table = TABLES["dpr500"]


class TestKeysight33500(contracts.ExternalTriggerContract):
    table = TABLES["keysight33500"]


def burst_of(rig, expected=30, pulses=30):
    rig.instruments.digitizer.arm(expected)
    truth_mm = fly(rig, pulses)
    return rig.instruments.digitizer.collect(), truth_mm


def test_no_digitizer_that_takes_bursts_is_exempt():
    names = set(plugins.names("digitizer")) - {"python", "none"}
    drivers = {name: plugins.load("digitizer", name) for name in names}
    bursting = {n for n, d in drivers.items() if d.timing(d.Settings(driver=n)).most_records}
    assert bursting == {suite.table["driver"] for suite in contracts.BurstContract.__subclasses__()}


@pytest.mark.parametrize("name", ["rigol", "tektronix"])
def test_other_scopes_say_that_they_take_none(name):
    with (
        ProvingRig(digitizer=TABLES[name]) as rig,
        pytest.raises(errors.RefusedError, match="no bursts"),
    ):
        rig.instruments.digitizer.most_records()


@pytest.mark.parametrize(("kind", "records"), [("missed-pulse", 29), ("extra-pulse", 31)])
def test_a_rig_file_can_plan_a_pulse_fault(kind, records):
    with ProvingRig(simulation={"faults": [{"instrument": "bridge", "kind": kind}]}) as rig:
        get_ready(rig)
        assert [len(burst_of(rig)[0]) for _ in range(2)] == [records, 30]


def test_the_trigger_delay_shifts_records_along_the_path():
    def places_mm(delay_s):
        with ProvingRig(simulation={"trigger_delay_s": delay_s}) as rig:
            get_ready(rig)
            return positions(burst_of(rig)[0])

    # Pulses are 10 ms apart.
    assert places_mm(0.03)[:-3] == pytest.approx(places_mm(0)[3:], abs=0.05)


def test_the_bench_counts_shots_beyond_the_duty_limit():
    with ProvingRig(pulser=TABLES["rpr4000"]) as rig:
        get_ready(rig)
        fly(rig, 10, period_s=1 / 2600)
        assert rig.bench.overdriven == 9


@pytest.fixture
def keysight():
    with ProvingRig(digitizer=TABLES["keysight"]) as rig:
        get_ready(rig)
        yield rig


@pytest.mark.parametrize("firmware", ["repeats a segment", "has no ALL"])
def test_keysight_falls_back_to_reading_by_index(keysight, firmware):
    emulator = keysight.emulator("digitizer")
    emulator.repeats_a_segment = firmware == "repeats a segment"
    if firmware == "has no ALL":
        emulator.has_header = lambda header: "SEGMented:ALL" not in header
    for _ in range(2):
        burst, truth_mm = burst_of(keysight, pulses=29)
        assert positions(burst) == pytest.approx(truth_mm, abs=TOLERANCE_MM)
        assert burst.tags_s == pytest.approx(0.01 * np.arange(29))
    assert keysight.instruments.digitizer.most_records()


def test_keysight_asks_for_its_segment_limit(keysight):
    keysight.emulator("digitizer").most_segments = 250
    assert keysight.instruments.digitizer.most_records() == 248


def test_keysight_without_the_option_says_so_and_still_steps(keysight):
    keysight.emulator("digitizer").most_segments = 0
    with pytest.raises(errors.RefusedError, match="SGM"):
        keysight.instruments.digitizer.arm(5)
    assert len(keysight.instruments.digitizer.acquire().counts) >= 1000


def test_keysight_that_cannot_force_a_trigger_says_so_before_a_burst_and_still_steps(keysight):
    keysight.emulator("digitizer").has_header = lambda header: "FORCe" not in header
    with pytest.raises(errors.RefusedError, match="cannot force a trigger"):
        keysight.instruments.digitizer.most_records()
    assert len(keysight.instruments.digitizer.acquire().counts) >= 1000


def test_keysight_segments_that_lower_the_rate_are_refused():
    table = TABLES["keysight"] | {"duration_us": 100, "burst_samples": 40_000_000}
    with ProvingRig(digitizer=table) as rig:
        get_ready(rig)
        rig.bench.sensor = lambda x, y, times_s, rng: np.zeros(len(times_s))
        rig.instruments.digitizer.arm(700)
        fly(rig, 700, 0.0005)
        with pytest.raises(errors.RefusedError, match="burst_samples"):
            rig.instruments.digitizer.collect()


def test_a_halt_does_not_wait_for_a_long_read_out(keysight, monkeypatch):
    digitizer = keysight.instruments.digitizer
    digitizer.arm(300)
    fly(keysight, 300, 0.001)
    read_exactly = digitizer.link.read_exactly
    sizes = []

    def halting(count):
        sizes.append(count)
        if count > 1000:
            digitizer.halt()
        return read_exactly(count)

    with monkeypatch.context() as patch:
        patch.setattr(digitizer.link, "read_exactly", halting)
        with pytest.raises(errors.HaltedError):
            digitizer.collect()
    assert sum(sizes) < 100_000
    digitizer.make_safe()
    digitizer.release()
    burst, truth_mm = burst_of(keysight)
    assert positions(burst) == pytest.approx(truth_mm, abs=TOLERANCE_MM)


def test_a_block_gives_a_burst_the_echoes_that_it_gives_single_shots():
    flaws = [
        {"x_mm": 5, "y_mm": 5, "depth_mm": 4, "diameter_mm": 6},
        {"x_mm": 9, "y_mm": 7, "depth_mm": 9},
        {"x_mm": 12, "y_mm": 9, "depth_mm": 14, "size_mm": [3, 8]},
    ]
    block = Block(BlockSettings(flaws=flaws, noise_v=0))
    places_mm = np.linspace((0, 0), (40, 30), 90)
    times_s = 13.4e-6 + np.arange(400) / 50e6
    plain = each_signal(block.signal, places_mm, times_s, 0)
    assert block.signals(places_mm, times_s, 0) == pytest.approx(plain, abs=1e-7)


def test_the_noise_of_a_burst_is_white_and_belongs_to_its_place():
    x_mm, y_mm = np.meshgrid(np.arange(-20, 20) * 0.5, np.arange(-10, 10) * 0.25)
    places_mm = np.column_stack([x_mm.ravel(), y_mm.ravel()])
    noise = noise_at(3, places_mm, 1000)
    assert noise.std() == pytest.approx(1, abs=0.01)
    assert abs(np.mean(noise[:, 1:] * noise[:, :-1])) < 0.01
    alike = np.corrcoef(noise)[np.triu_indices(len(noise), 1)]
    assert np.mean(np.abs(alike) > 0.2) < 1e-4
    assert np.array_equal(noise_at(3, places_mm[::-7], 1000), noise[::-7])


def test_a_recording_gives_a_burst_its_own_samples():
    axis_mm = np.arange(21.0)
    samples = np.stack(np.meshgrid(axis_mm, axis_mm), axis=-1).astype(np.float32)
    with ProvingRig() as rig:
        rig.bench.specimen = Replay(Grid.from_axes(axis_mm, axis_mm), samples, 2e-6, 1e6, "mm")
        get_ready(rig)
        burst, truth_mm = burst_of(rig)
    assert np.array_equal(burst.counts, np.rint(truth_mm))
    assert (burst[4].t0_s, burst[4].sample_rate_hz, burst[4].unit) == (2e-6, 1e6, "mm")
