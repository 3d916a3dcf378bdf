"""Builds a signal database for a user's forward model."""

import importlib
import runpy
import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flawscout.algorithms.metamodel.filling import initial_design, largest_holes
from flawscout.algorithms.metamodel.surrogates import Surrogate
from flawscout.analysis.workers import Workers
from flawscout.scanning.rig import SURROGATES, training_set
from flawscout.settings.loading import SettingsError, validated
from flawscout.settings.recipe import Recipe
from flawscout.storage.signal_database import Call, SignalDatabase

# The keys of a recipe that may differ when a build resumes. They leave earlier calls valid.
_MAY_CHANGE = {"budget", "target_nl2e", "batch"}
# Numbers per call. All calls' outputs are held in memory together.
_MOST_OUTPUTS = 100_000


@cache
def load_model(reference: str, folder: Path) -> Callable[..., Any]:
    source, _, name = reference.rpartition(":")
    try:
        if source.endswith(".py"):
            sys.path.append(str((folder / source).parent))
            names = runpy.run_path(str(folder / source))
        else:
            names = vars(importlib.import_module(source))
    except Exception as error:
        raise SettingsError(f"model: cannot load {source}: {error!r}") from error
    function = names.get(name)
    if not callable(function):
        raise SettingsError(f"model: {source} has no function {name}")
    return function  # type: ignore[no-any-return]


def _solve(reference: str, folder: Path, parameters: dict[str, Any]) -> NDArray[Any]:
    try:
        output = np.ravel(load_model(reference, folder)(**parameters))
    except (Exception, SystemExit) as error:
        # The model's own exception might not survive the way back from a worker.
        raise RuntimeError(repr(error)) from None
    if (
        output.dtype.kind not in "iufc"
        or not 0 < output.size <= _MOST_OUTPUTS
        or not np.isfinite(output).all()
    ):
        raise RuntimeError(f"it must return 1 to {_MOST_OUTPUTS} finite numbers")
    return output.astype(complex if output.dtype.kind == "c" else float)


class Builder:
    """Fills a database batch by batch.

    Each batch is planned from all calls before it. So the database does not depend on the workers,
    nor on where a build was interrupted.
    """

    def __init__(
        self, recipe: Recipe, folder: Path, database: SignalDatabase, workers: Workers
    ) -> None:
        """`folder` is where a model's file is looked for."""
        self._recipe = recipe
        self._folder = folder.resolve()
        self._database = database
        self._workers = workers
        began_with = validated(Recipe, database.recipe(), database.path)
        changed = [
            key
            for key, value in recipe
            if key not in _MAY_CHANGE and getattr(began_with, key) != value
        ]
        if changed or list(began_with.parameters) != list(recipe.parameters):
            raise SettingsError(
                f"{database.path} was begun with other {', '.join(changed) or 'parameters'}"
            )

    def build(self, progress: Callable[[int, float | None], None]) -> str:
        """Returns why it stopped. `progress` gets the calls made and the mean NL2E."""
        recipe = self._recipe
        database = self._database
        if not database.calls():
            rng = np.random.default_rng(recipe.seed)
            database.plan(
                initial_design(
                    len(recipe.parameters), recipe.factorial_levels, recipe.extra_points, rng
                ).tolist()
            )
        surrogate: Surrogate | None = None
        error = None
        while True:
            self._run_planned(progress, error)
            calls = database.calls()
            finished = [call for call in calls if call.output is not None]
            if len(finished) < max(recipe.least_calls, len(calls) / 2):
                first = next(call.error for call in calls if call.error)
                raise SettingsError(
                    f"model: {len(calls) - len(finished)} of {len(calls)} calls failed, the first "
                    f"with {first}"
                )
            if surrogate is None:
                surrogate = SURROGATES[recipe.method](*training_set(finished))
            elif len(finished) > len(surrogate.inputs):
                surrogate = surrogate.extended(*training_set(finished[len(surrogate.inputs) :]))
            error = float(surrogate.cross_validate().mean())
            progress(len(calls), error)
            if error <= recipe.target_nl2e:
                return "the target was met"
            if len(calls) >= recipe.budget:
                return "the budget was spent"
            batch = self._next_batch(surrogate, calls)
            if not batch:
                return "no hole is left among the outputs"
            database.plan(batch)

    def _next_batch(self, surrogate: Surrogate, calls: list[Call]) -> list[list[float]]:
        inputs, predicted = surrogate.candidates(
            np.random.default_rng([self._recipe.seed, len(calls)])
        )
        known = surrogate.outputs
        # A failed call counts as known. Otherwise its hole would be tried again and again.
        failed = [call.inputs for call in calls if call.error]
        if failed:
            known = np.vstack([known, surrogate(np.array(failed))])
        count = min(self._recipe.batch, self._recipe.budget - len(calls))
        return [inputs[index].tolist() for index in islice(largest_holes(predicted, known), count)]

    def _run_planned(
        self, progress: Callable[[int, float | None], None], nl2e: float | None
    ) -> None:
        """Make the planned calls. `nl2e` is the last known error, for `progress` to show."""
        recipe = self._recipe
        calls = self._database.calls()
        planned = [call for call in calls if call.output is None and call.error is None]
        size = next((len(call.output) for call in calls if call.output is not None), None)

        def task(call: Call) -> Callable[[], NDArray[Any]]:
            values = dict(
                zip(recipe.parameters, recipe.scaled(np.array(call.inputs)).tolist(), strict=True)
            )
            return partial(_solve, recipe.model, self._folder, recipe.fixed | values)

        finishing = self._workers.completed((call.number, task(call)) for call in planned)
        for made, (number, future) in enumerate(finishing, start=len(calls) - len(planned) + 1):
            error = future.exception()
            if error:
                self._database.fail(number, str(error) or repr(error))
            else:
                output = future.result()
                size = size or len(output)
                if len(output) == size:
                    self._database.finish(number, output)
                else:
                    self._database.fail(number, f"it returned {len(output)} numbers, not {size}")
            progress(made, nl2e)
