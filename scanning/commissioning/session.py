"""The talk with the operator, and the one way from it to the instruments."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import Any, NamedTuple, TypeVar

from flawscout.instruments.errors import HaltedError, InstrumentError
from flawscout.scanning.operation import Operation
from flawscout.scanning.rig import Guard, InstrumentSet, Rig

_T = TypeVar("_T")
# A program that answers every question alike must not be asked for ever.
_TRIES = 3


class Verdict(StrEnum):
    OK = "ok"
    FAILED = "FAILED"
    NOT_TESTED = "not tested"
    NOT_NEEDED = "not needed"


class Finding(NamedTuple):
    step: str
    verdict: Verdict
    text: str
    """What was seen, and for a failure what to change."""

    def __str__(self) -> str:
        return f"{self.verdict:<11}{self.step}: {self.text}"


class StepError(Exception):
    """Ends a step with another verdict than ok."""

    def __init__(self, text: str, verdict: Verdict = Verdict.FAILED) -> None:
        super().__init__(text)
        self.verdict = verdict


class Session:
    """`ask` returns a line, or raises EOFError."""

    def __init__(self, rig: Rig, ask: Callable[[str], str], say: Callable[[str], None]) -> None:
        self.rig = rig
        self.guard = Guard(rig.settings.bridge)
        self.findings: list[Finding] = []
        self.ended_because = ""
        """Once it is set, nothing more is asked or done."""
        self.say = say
        self._ask = ask
        self._operation: Operation[Any] | None = None

    def interrupt(self, signal: str) -> None:
        """For a signal handler on the session's thread. A stop under way is not disturbed."""
        is_first = not self.ended_because
        self.ended_because = f"interrupted by {signal}"
        if self._operation:
            self._operation.stop()
        elif is_first:
            raise KeyboardInterrupt

    def step(self, name: str, test: Callable[[], str], needs: Sequence[bool] = ()) -> bool:
        """Run a test, which returns what it saw, and record it. Returns whether all is well."""
        try:
            if self.ended_because or not all(needs):
                cause = self.ended_because or "an earlier step has to pass first"
                raise StepError(cause, Verdict.NOT_TESTED)
            finding = Finding(name, Verdict.OK, test())
        except StepError as error:
            finding = Finding(name, error.verdict, str(error))
        except (EOFError, KeyboardInterrupt, HaltedError):
            self.ended_because = self.ended_because or "the input has ended"
            finding = Finding(name, Verdict.NOT_TESTED, self.ended_because)
        except InstrumentError as error:
            finding = Finding(name, Verdict.FAILED, str(error))
        self.findings.append(finding)
        self.say(str(finding))
        return finding.verdict in (Verdict.OK, Verdict.NOT_NEEDED)

    def do(self, proposal: str, work: Callable[[InstrumentSet], _T]) -> _T:
        """Move or fire, after a yes and only then."""
        if self._ask(f"{proposal} [y/N] ").strip().lower() not in ("y", "yes"):
            raise StepError("you did not say yes", Verdict.NOT_TESTED)
        return self.look(work)

    def look(self, work: Callable[[InstrumentSet], _T]) -> _T:
        """For work that neither moves nor fires. Like all work, it leaves the rig safe."""
        self._operation = operation = Operation(self.rig, work)
        try:
            return operation.run()
        finally:
            self._operation = None
            if operation.unconfirmed:
                self.ended_because = "an instrument did not confirm that it stopped"
                raise StepError(f"NOT CONFIRMED SAFE, check the rig: {operation.unconfirmed}")

    def choice(self, question: str, answers: Sequence[str]) -> str:
        def parse(text: str) -> str:
            [answer] = [each for each in answers if text and each.startswith(text.lower())]
            return answer

        return self._answer(f"{question} [{'/'.join(answers)}] ", parse)

    def confirms(self, question: str) -> bool:
        return self.choice(question, ("yes", "no")) == "yes"

    def length_mm(self, question: str) -> float:
        return abs(self._answer(f"{question} [mm] ", lambda text: _number(text.replace(",", "."))))

    def place_mm(self, axes: str) -> tuple[float, ...]:
        def parse(text: str) -> tuple[float, ...]:
            numbers = text.replace(",", " ").split()
            return tuple(_number(each) for each, _ in zip(numbers, axes, strict=True))

        return self._answer(f"Where is the probe? [{','.join(axes.upper())} in mm] ", parse)

    def _answer(self, question: str, parse: Callable[[str], _T]) -> _T:
        for _ in range(_TRIES):
            if not (text := self._ask(question).strip()):
                break
            with suppress(ValueError):
                return parse(text)
            self.say("That was not understood. An empty line skips this step.")
        raise StepError("you gave no answer", Verdict.NOT_TESTED)


def _number(text: str) -> float:
    if not math.isfinite(number := float(text.removesuffix("mm"))):
        raise ValueError(text)
    return number
