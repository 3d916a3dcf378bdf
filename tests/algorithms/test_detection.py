import numpy as np
import pytest
from scipy.special import expit

from flawscout.algorithms.detection import fit_detection


def test_a90_95_bounds_the_true_a90_about_95_times_in_100():
    rng, fits = np.random.default_rng(0), []
    for _ in range(100):
        sizes = np.exp(rng.uniform(0, 3, 80))
        fits.append(fit_detection(sizes, rng.random(80) < expit(np.log(9) + 4 * np.log(sizes / 6))))
    assert np.median([fit.a90 for fit in fits]) == pytest.approx(6, rel=0.1)
    assert 0.87 <= np.mean([fit.a90_95 >= 6 for fit in fits]) <= 0.99
    assert fit_detection(sizes, sizes < 0).a90 is None
    assert fit_detection(sizes, sizes > 0).a90 == sizes.min()
