"""Greyscale TIFF and PNG pictures. A pixel's stored number is its reading."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, UnidentifiedImageError

from flawscout.storage.readers.arrays import CUT_SHORT, Stored, assemble_one, check_nodes
from flawscout.storage.scan_file import MOST_NODES, Hints, ScanFile

_OF_NUMBERS = ("1", "L", "I", "I;16", "I;16B", "I;16L", "F")
_PHOTOMETRIC_TAG = 262
_WHITE_IS_ZERO = 0
_SAMPLE_FORMAT_TAG = 339
_SIGNED = (2,)
_NO_DATA_TAG = 42113
"""GDAL's, which other programs write too."""
_INSTEAD = "export it in grey levels, or the readings as CSV"


def read_image(path: Path, hints: Hints) -> ScanFile:
    # Pillow warns of tags that it passes over, and of sizes that are refused below.
    # Given a path, it would map the file, and mix up the rows of a TIFF that is stored on its side.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, _opened(file) as image:
        check_nodes("the picture", image.size)
        if (pages := _count_pages(image)) > 1:
            raise ValueError(f"has {pages} pictures; save the one map as a file of its own")
        pixels = _grey_levels(image)
    order = hints.axes or "yx"
    notes = ["Every pixel was read as a reading, so the picture must have no frame, text or scale."]
    if not hints.axes:
        notes.append("The top row of pixels was read as y = 0, and the left column as x = 0.")
    # Named dimensions keep an edge that brightens evenly from passing for an axis.
    is_table = len(order) == 2 and order.isalpha()
    arrays = {"picture": Stored.of(pixels, None, tuple(order) if is_table else ())}
    return assemble_one("picture", arrays, hints.model_copy(update={"axes": order}), notes)


def _opened(file: BinaryIO) -> ImageFile.ImageFile:
    try:
        return Image.open(file, formats=("PNG", "TIFF"))
    except Image.DecompressionBombError:
        raise ValueError(f"has more pixels than the limit of {MOST_NODES:,}") from None
    except UnidentifiedImageError:
        raise ValueError(
            f"is a picture that {CUT_SHORT}, or has pixels of a kind that is not read; those of "
            "8, 16 or 32 bits are, and floats of 32 bits"
        ) from None


def _count_pages(image: Image.Image) -> int:
    try:
        return int(getattr(image, "n_frames", 1))
    except (TypeError, SyntaxError, KeyError) as error:
        raise ValueError(f"{CUT_SHORT} or damaged ({error})") from error


def _grey_levels(image: ImageFile.ImageFile) -> NDArray[Any]:
    """NaN where a pixel is transparent."""
    if image.mode not in _OF_NUMBERS and any(";16" in str(tile.args) for tile in image.tile):
        raise ValueError(f"has several channels of 16 bits, of which 8 would be read; {_INSTEAD}")
    try:
        image.load()
    except (OSError, SyntaxError) as error:
        raise ValueError(f"{CUT_SHORT} or damaged ({error})") from error
    if image.mode in _OF_NUMBERS:
        return _stored_numbers(image)
    red, green, blue, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
    if (((red != green) | (green != blue)) & (alpha > 0)).any():
        raise ValueError(
            "is in colours. A colour scale does not say which reading each colour stands for, and "
            f"its brightness need not rise with the reading; {_INSTEAD}"
        )
    return np.where(alpha > 0, red.astype(np.float32), np.nan)


def _stored_numbers(image: Image.Image) -> NDArray[Any]:
    """Pillow turns some over to show them, and drops the sign of those of 8 bits."""
    tags = getattr(image, "tag_v2", {})
    pixels = np.asarray(image, np.float32 if image.mode != "I" else np.float64)
    if tags.get(_PHOTOMETRIC_TAG) == _WHITE_IS_ZERO and image.mode in ("1", "L"):
        pixels = (255 if image.mode == "L" else 1) - pixels
    if tags.get(_SAMPLE_FORMAT_TAG) == _SIGNED and image.mode == "L":
        pixels = (pixels + 128) % 256 - 128
    no_data = image.info.get("transparency", np.nan)
    with suppress(KeyError, TypeError, ValueError):
        no_data = float(tags[_NO_DATA_TAG])
    return np.where(pixels == no_data, np.nan, pixels)
