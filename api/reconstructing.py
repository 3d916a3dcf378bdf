"""From the arguments of `Inspection.reconstruct` to its settings."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from flawscout.algorithms.arrays import Ints
from flawscout.algorithms.geometry.grid import Grid
from flawscout.analysis.reconstruct import INTERPOLATORS, PRIOR_OPTIONS
from flawscout.api.options import tables_of
from flawscout.api.sources import stored_job
from flawscout.settings.job import ReconstructSettings
from flawscout.settings.loading import given, read_toml, validated
from flawscout.storage.database import Location
from flawscout.storage.errors import BadFileError
from flawscout.storage.readers.any_file import read_scan
from flawscout.storage.scan_file import Hints

RECONSTRUCT_OPTIONS = tuple(ReconstructSettings.model_fields)
_MOST_REGIONS = 20


def reconstruct_settings(
    journal: Location | None, interpolate: str | None, options: Mapping[str, Any]
) -> ReconstructSettings:
    """The options, on top of the ``[reconstruct]`` table of the option `job`, or else of the job
    that took the scan."""
    chosen = {name: options.get(name) for name in RECONSTRUCT_OPTIONS}
    chosen["interpolate"] = interpolate
    regions: Any = chosen.pop("regions")
    if _is_toml(regions):
        chosen |= read_toml(Path(regions))
    elif not _is_labels(regions):
        chosen["regions"] = regions
    jobs_table = tables_of(options.get("job")).get("reconstruct")
    jobs_table = jobs_table or (journal and stored_job(journal).reconstruct) or {}
    own = validated(ReconstructSettings, jobs_table, "reconstruct")
    without_prior = [name for name, entry in INTERPOLATORS.items() if not entry.has_prior]
    unused = PRIOR_OPTIONS if interpolate in without_prior else set()
    table = own.model_dump(exclude=unused) | given(chosen)
    return validated(ReconstructSettings, table, "reconstruct")


def read_labels(regions: Any, grid: Grid) -> Ints | None:
    """The number of each node's region, if `regions` gives numbers and not shapes."""
    if not _is_labels(regions):
        return None
    if isinstance(regions, np.ndarray):
        labels = regions
        name = "regions"
    else:
        labels = read_scan(Path(regions), Hints(pitch_mm=1, axes="yx")).samples[..., 0]
        name = str(regions)
    whole = not (labels % 1 != 0).any()
    if labels.shape != grid.shape or not whole or len(np.unique(labels)) > _MOST_REGIONS:
        raise BadFileError(
            f"{name}: labels must be {grid.shape} whole numbers, of at most {_MOST_REGIONS} values"
        )
    return labels.astype(np.int64)


def _is_toml(regions: Any) -> bool:
    return isinstance(regions, str | PathLike) and Path(regions).suffix.lower() == ".toml"


def _is_labels(regions: Any) -> bool:
    return isinstance(regions, str | PathLike | np.ndarray) and not _is_toml(regions)
