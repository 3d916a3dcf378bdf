"""The result file, the summary and the pictures of a survey, in memory or in a folder."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, Self

from matplotlib.figure import Figure

from flawscout.analysis.reconstruct import Reconstruction, analyse
from flawscout.analysis.survey import Survey
from flawscout.storage.files import replacing
from flawscout.storage.folder import OVERVIEW, RECONSTRUCTION_FILES, RESULT, VARIOGRAMS, VIEWS
from flawscout.storage.result import Maps, new_result, read_maps
from flawscout.storage.summary import FORMAT_VERSION, write_summary
from flawscout.views.overview import overview
from flawscout.views.pictures import as_png
from flawscout.views.reconstruction import draw_views, variogram_figure


@dataclass
class Results:
    summary: dict[str, Any]
    file: Path | BytesIO
    """result.h5."""
    drawings: dict[str, Callable[[], Figure]] = field(default_factory=dict)
    """What draws each picture, by the picture's file name."""
    stored_pictures: dict[str, bytes] = field(default_factory=dict)
    """Those that were drawn before, as PNG."""

    def __post_init__(self) -> None:
        self.drawings[OVERVIEW] = lambda: overview(self.summary, self.maps())

    @classmethod
    def compute(
        cls, survey: Survey, reconstruction: Reconstruction | None, folder: Path | None
    ) -> Self:
        """With a folder they are written there; the caller holds its lock. A reconstruction that
        fails leaves the earlier files as they were."""
        target = folder / RESULT if folder else BytesIO()
        with new_result(target) as file:
            result = analyse(survey, file, reconstruction)
        summary = {"flawscout_format": FORMAT_VERSION, **result.final_summary()}
        results = cls(summary, target)
        if result.sections:
            results.drawings[VIEWS] = partial(draw_views, result.sections, summary["reflectors"])
        if result.posteriors:
            results.drawings[VARIOGRAMS] = lambda: variogram_figure(
                summary, results.maps(), result.posteriors
            )
        if folder:
            results.write(folder)
        return results

    @classmethod
    def stored_in(cls, folder: Path, summary: dict[str, Any]) -> Self:
        paths = [folder / name for name in (OVERVIEW, *RECONSTRUCTION_FILES)]
        pictures = {path.name: path.read_bytes() for path in paths if path.is_file()}
        return cls(summary, folder / RESULT, stored_pictures=pictures)

    def maps(self) -> Maps:
        return read_maps(self.file)

    def pictures(self) -> dict[str, bytes]:
        """Each as PNG, by its file name."""
        for name, draw in self.drawings.items():
            if name not in self.stored_pictures:
                self.stored_pictures[name] = as_png(draw())
        return self.stored_pictures

    def write(self, folder: Path) -> None:
        """The summary comes last, so that a folder with a summary has all the rest."""
        if self.file != folder / RESULT:
            with replacing(folder / RESULT) as draft:
                if isinstance(self.file, Path):
                    shutil.copyfile(self.file, draft)
                else:
                    draft.write_bytes(self.file.getbuffer())
        for name in RECONSTRUCTION_FILES:
            (folder / name).unlink(missing_ok=True)
        for name, png in self.pictures().items():
            with replacing(folder / name) as draft:
                draft.write_bytes(png)
        write_summary(folder, self.summary)
