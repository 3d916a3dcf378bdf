import numpy as np
import pytest
from scipy import signal

from flawscout.algorithms.noise import model as noise_model
from flawscout.algorithms.noise.model import NoiseModel, correlate
from flawscout.algorithms.noise.statistics import NoiseStatistics, aligned_on_front_wall, compare

from support import ROOT


def test_correlate_equals_a_plain_solve():
    rng = np.random.default_rng(0)
    start = rng.normal(size=(5, 6, 40))
    wanted = rng.uniform(-0.2, 0.5, (2, 5, 6))
    ours, plain = start.copy(), start.copy()
    correlate(ours, *wanted)
    for i, j in np.ndindex(5, 6):
        used = [j > 0, i > 0]
        earlier = np.array([plain[i, j - 1], plain[i - 1, j]])[used]
        rho = wanted[:, i, j][used]
        inverse = np.linalg.pinv(earlier @ earlier.T) if any(used) else np.zeros((0, 0))
        new = start[i, j] - start[i, j] @ earlier.T @ inverse @ earlier
        plain[i, j] = rho @ inverse @ earlier + new * np.sqrt(
            1 - rho @ inverse @ rho
        ) / np.linalg.norm(new)
    assert ours == pytest.approx(plain)
    assert (ours[:, 1:] * ours[:, :-1]).sum(axis=2) == pytest.approx(wanted[0][:, 1:])


def test_impossible_correlations_still_give_unit_traces():
    traces = np.random.default_rng(0).normal(size=(6, 6, 30))
    correlate(traces, np.full((6, 6), 0.95), np.random.default_rng(1).choice([-0.95, 0.95], (6, 6)))
    assert np.linalg.norm(traces, axis=2) == pytest.approx(1)


def test_the_chains_and_the_peak_field_follow_their_laws():
    cumulative = np.array([[0.9, 1], [0.1, 1]])
    high = noise_model._chains(np.random.default_rng(0).random((50, 400)), cumulative) >= 0.5
    assert np.mean(high[:, 1:] == high[:, :-1]) == pytest.approx(0.9, abs=0.01)
    white = np.random.default_rng(0).normal(size=(1, 30))
    plain = signal.lfilter([0.8], [1, -0.6], white[0] * np.r_[1.25, np.ones(29)])
    assert noise_model._autoregress(white, 0.6, 0.0)[0] == pytest.approx(plain)


@pytest.mark.parametrize("rows", [1, 60])
def test_generated_noise_matches_its_source(rows):
    source = np.random.default_rng(0).normal(size=(rows, 3600 // rows, 64))
    for axis, memory in enumerate((0.75, 0.4, 0.6)):
        source = signal.lfilter([1], [1, -memory], source, axis=axis)
    source -= source.mean(axis=2, keepdims=True)
    model = NoiseModel.from_arrays(
        {k: np.asarray(v) for k, v in NoiseModel.fit(source, 1e8, (1, 1)).as_arrays().items()}
    )
    measured, generated = map(
        NoiseStatistics.of, (source, model.generate(source.shape[:2], np.random.default_rng(1)))
    )
    for name, values in measured.distributions().items():
        assert compare(values, generated.distributions()[name]).ks_distance < 0.04
    assert np.linalg.norm(generated.spectrum - measured.spectrum) < 0.06 * np.linalg.norm(
        measured.spectrum
    )


def test_traces_are_aligned_only_on_a_real_wall():
    rng = np.random.default_rng(0)
    time = np.arange(200) - rng.uniform(30, 50, (4, 9, 1))
    traces = sum(
        a * np.exp(-(((time - at) / 6) ** 2)) * np.cos(0.8 * (time - at))
        for at, a in ((0, 1), (90, 0.2))
    )
    assert aligned_on_front_wall(traces, 80).std(axis=(0, 1)).max() < 0.01
    assert aligned_on_front_wall(rng.normal(size=(4, 9, 200)), 80) is None


def test_a_noise_model_of_the_first_format_still_matches_its_noise():
    stored = np.load(ROOT / "tests/samples/noise-1.npz")
    drawn = NoiseModel.from_arrays(stored).generate((30, 30), np.random.default_rng(1))
    then, now = (NoiseStatistics.of(each).distributions() for each in (stored["traces"], drawn))
    for name in then:
        assert np.median(now[name]) == pytest.approx(np.median(then[name]), rel=0.1)
