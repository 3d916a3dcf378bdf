"""Answers from a signal database, in place of the forward model that it was built from."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.algorithms.arrays import Floats
from flawscout.algorithms.metamodel.surrogates import Mesh, Surrogate, ThinPlate
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.recipe import Recipe
from flawscout.storage.errors import BadFileError
from flawscout.storage.signal_database import Call, SignalDatabase

SURROGATES: dict[str, Callable[[Floats, Floats], Surrogate]] = {"rbf": ThinPlate, "delaunay": Mesh}


def training_set(calls: list[Call]) -> tuple[Floats, Floats]:
    """Of finished calls. A complex output becomes its real and imaginary parts, side by side."""
    return np.array([call.inputs for call in calls]), np.array(
        [call.output for call in calls]
    ).view(float)


class Metamodel:
    """Called like the model that it stands for. Opening one runs none of that model's code."""

    def __init__(self, path: Path) -> None:
        with SignalDatabase(path) as database:
            self.recipe = validated(Recipe, database.recipe(), path)
            self.calls = database.calls()
        finished = [call for call in self.calls if call.output is not None]
        if len(finished) < self.recipe.least_calls:
            raise BadFileError(
                f"{path}: only {len(finished)} calls have finished; build it further"
            )
        self._complex = np.iscomplexobj(np.array([call.output for call in finished]))
        self.surrogate = SURROGATES[self.recipe.method](*training_set(finished))

    def __call__(self, **parameters: Any) -> NDArray[Any]:
        output = np.ascontiguousarray(self.surrogate(self._in_cube(parameters))[0])
        return output.view(complex) if self._complex else output

    @cached_property
    def errors(self) -> Floats:
        return self.surrogate.cross_validate()

    def expected_error(self, **parameters: Any) -> float:
        """The error metamodel: the cross-validated NL2E, interpolated in its logarithm."""
        logarithms = np.log(self.errors + 1e-12)[:, None]
        return float(
            np.exp(ThinPlate(self.surrogate.inputs, logarithms)(self._in_cube(parameters))[0, 0])
        )

    def _in_cube(self, parameters: dict[str, Any]) -> Floats:
        ranges, fixed = self.recipe.parameters, self.recipe.fixed
        for name, value in parameters.items():
            if name not in ranges and fixed.get(name) != value:
                raise SettingsError(
                    f"it does not vary {name}, and was not built with {name} = {value}"
                )
        for name, (low, high) in ranges.items():
            if not low - 1e-9 <= parameters.get(name, np.nan) <= high + 1e-9:
                raise SettingsError(f"{name} must be given, from {low:g} to {high:g}")
        return np.array(
            [[(parameters[name] - low) / (high - low) for name, (low, high) in ranges.items()]]
        )
