"""What the lines above a table declare, as flaw detectors and gauges write them."""

import re
from collections.abc import Iterable

from flawscout.storage.readers.arrays import AXIS_WORDS, CUT_SHORT, Declared, Stored

_MOST_LINES = 500
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_ENTRY = re.compile(rf"[#%/\s]*([^\W\d][^=:]*?)\s*[=:\s]\s*({_NUMBER})\s*((?:[^\W\d]|/)*)\s*")
_UNIT = re.compile(
    r"\b((?:length|position|coordinate|distance|axis)[ _]?)?units?\s*[=:]\s*([^\s,;]+)",
    re.IGNORECASE,
)
_NO_DATA = re.compile(
    r"(?:no[ _-]?(?:data|reading|echo|detection|signal)|missing|invalid|fill|null)"
    rf"(?:[ _]?(?:data|readings?))?(?:[ _]?(?:value|code|marker)s?)?"
    rf"\s*(?:[=:]|\sis\s|\s)\s*({_NUMBER})",
    re.IGNORECASE,
)
_COUNTS = {"x": "|n?col(?:umn)?s|nx", "y": "|n?rows|ny"}


class Preamble(Declared):
    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = [line[:300] for line in list(lines)[:_MOST_LINES]]
        settings = {
            match[1]: Stored.of(float(match[2].replace(",", ".")), match[3])
            for match in filter(None, map(_ENTRY.fullmatch, self._lines))
        }
        for of_lengths, unit in _UNIT.findall("\n".join(self._lines)):
            settings.setdefault("length unit" if of_lengths else "unit", Stored.of(unit))
        super().__init__(settings)

    def codes(self) -> list[float]:
        codes = []
        for match in filter(None, map(_NO_DATA.search, self._lines)):
            # "Missing readings: 4" may be a count, and 4 a thin wall.
            is_count = re.match(r"(missing|invalid)(?!.*(value|code|marker)\b)", match[0], re.I)
            if not (is_count and match[1].isdigit() and len(match[1]) < 4):
                codes.append(float(match[1].replace(",", ".")))
        return codes

    def check_count(self, letter: str, count: int, notes: list[str]) -> None:
        declared = self.count(letter)
        kind = {"x": "columns", "y": "rows"}[letter]
        if declared and count < declared:
            raise ValueError(f"{CUT_SHORT}: it declares {declared} {kind}, and holds {count}")
        if declared and count > declared:
            notes.append(f"The file declares {declared} {kind}; all its {count} were read.")

    def count(self, letter: str) -> int | None:
        count = self.number(rf"{AXIS_WORDS[letter]}(?:qty|quantity|count|points){_COUNTS[letter]}")
        return None if count is None else int(count)
