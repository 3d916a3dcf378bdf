import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from flawscout.algorithms.metamodel.filling import initial_design, largest_holes
from flawscout.algorithms.metamodel.surrogates import Mesh, ThinPlate, nl2e


def samples(dimension=3):
    inputs = initial_design(dimension, 2, 40, np.random.default_rng(0))
    return inputs, np.column_stack([2 + np.sin(3 * inputs.sum(axis=1)), inputs[:, 0] ** 2])


def test_the_rbf_equals_scipys_and_so_does_its_cross_validation():
    inputs, outputs = samples()
    ours = ThinPlate(inputs, outputs)
    trials = np.random.default_rng(1).random((20, 3))
    assert ours(trials) == pytest.approx(RBFInterpolator(inputs, outputs)(trials), abs=1e-9)
    fold = np.array_split(np.random.default_rng(0).permutation(48), 10)[3]
    refit = RBFInterpolator(np.delete(inputs, fold, 0), np.delete(outputs, fold, 0))(inputs[fold])
    expected = nl2e(outputs[fold] - refit, outputs[fold])
    assert ours.cross_validate()[fold] == pytest.approx(expected, abs=1e-6)


def test_a_refined_mesh_is_the_mesh_of_all_its_points():
    inputs, outputs = samples()
    mesh = Mesh(inputs, outputs)
    centres, predicted = mesh.candidates(None)
    assert predicted == pytest.approx(mesh(centres))
    refined = mesh.extended(centres[:9], predicted[:9] + 1)
    assert refined.candidates(None)[0][:20] == pytest.approx(
        Mesh(refined.inputs, refined.outputs).candidates(None)[0][:20]
    )


def test_holes_are_filled_largest_first():
    predicted, known = np.random.default_rng(0).normal(size=(2, 50, 4))
    for _, index in zip(range(5), largest_holes(predicted, known), strict=False):
        assert index == cdist(predicted, known).min(axis=1).argmax()
        known = np.vstack([known, predicted[index]])
