"""summary.json: a scan's findings. docs/reference/files.md gives the keys."""

import json
from pathlib import Path
from typing import Any

from flawscout.storage.errors import BadFileError
from flawscout.storage.files import read_text, replacing
from flawscout.storage.folder import SUMMARY

FORMAT_VERSION = 1
_LARGEST_BYTES = 2**28


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps({"flawscout_format": FORMAT_VERSION, **summary}, indent=2, allow_nan=False)
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(f"{text}\n")


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none."""
    if not (path := folder / SUMMARY).exists():
        return {}
    try:
        summary = json.loads(read_text(path, _LARGEST_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise BadFileError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(summary, dict) or "flawscout_format" not in summary:
        raise BadFileError(f"{path}: not a summary that flawscout wrote")
    version = summary["flawscout_format"]
    if version not in range(1, FORMAT_VERSION + 1):
        raise BadFileError(f"{path}: has format {version!r:.20}, which needs a newer flawscout")
    return summary
