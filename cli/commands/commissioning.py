"""`flawscout commission`: a guided first run, and the file that records it."""

import logging
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from flawscout.cli import options
from flawscout.daemon.signals import on_signals
from flawscout.storage.files import require_new

if TYPE_CHECKING:
    from flawscout.scanning.commissioning import Session
    from flawscout.settings.rig import RigSettings

_INTRODUCTION = """\
Take the part away, keep a hand on the emergency stop, and have calipers or a dial gauge ready.
Nothing moves or fires until you answer yes. Ctrl-C stops the rig, and ends the run."""
_EMULATED = "This rig has emulated instruments, so this run says nothing about their hardware."

app = typer.Typer()
# The talk goes into the wire log, so that each answer stands beside the bytes that it led to.
_log = logging.getLogger("flawscout.wire")


@app.command()
def commission(
    rig: options.RigFile,
    out: Annotated[
        Path | None, typer.Option(help="A new file; by default commissioning-N.txt.")
    ] = None,
) -> None:
    """Test a new rig step by step, asking before each motion, and say which setting to change.

    It writes one file with the results and the wire log. The exit status is 1 unless every step
    that the rig needs has passed.
    """
    from flawscout.scanning.commissioning import Session, Verdict, run_steps
    from flawscout.scanning.rig import Rig
    from flawscout.settings.loading import read_toml
    from flawscout.settings.rig import RigSettings

    settings = RigSettings.load(rig, dry_run="digitizer" not in read_toml(rig))
    out = out or next(p for n in count(1) if not (p := Path(f"commissioning-{n}.txt")).exists())
    require_new(out)
    with Rig(settings) as opened, out.open("x", encoding="utf-8") as file:
        session = Session(opened, _ask, _say)
        with _recording(file, settings, session), on_signals(session.interrupt):
            _say(f"{_INTRODUCTION}\n{_EMULATED}" if settings.emulated else _INTRODUCTION)
            run_steps(session)
    verdicts = [each.verdict for each in session.findings]
    print(f"\n{', '.join(f'{verdicts.count(each)} {each.lower()}' for each in Verdict)}.")
    print(f"The results and the wire log are in {out}.")
    raise typer.Exit(int(Verdict.FAILED in verdicts or Verdict.NOT_TESTED in verdicts))


def _say(text: str) -> None:
    print(text, flush=True)
    _log.debug("%s", text)


def _ask(question: str) -> str:
    try:
        answer = input(f"  {question}")
    except (EOFError, KeyboardInterrupt):
        print()
        raise
    _log.debug("%s%r", question, answer)
    return answer


@contextmanager
def _recording(file: TextIO, settings: "RigSettings", session: "Session") -> Iterator[None]:
    """The log is written as it comes, so that it outlasts a crash. The results follow it."""
    import tomlkit

    system = f"Python {platform.python_version()}, {platform.platform()}"
    tables = {
        str(role): table.model_dump(mode="json", exclude_none=True)
        for role, table in settings.instruments.items()
    }
    file.write(f"Commissioning with flawscout {version('flawscout')}, {system}\n")
    file.write(f"The results are at the end.\n\n== Rig\n{tomlkit.dumps(tables)}\n== Wire log\n")
    handler = logging.StreamHandler(file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    _log.addHandler(handler)
    _log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        print("\n== Results", *[_EMULATED] * settings.emulated, sep="\n", file=file)
        print(*session.findings, sep="\n", file=file)
