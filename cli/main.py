"""The entry point. Commands import what they need when they run, so that ``--help`` is quick."""

import atexit
import gc
import sys
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from flawscout.cli import commands
from flawscout.cli.terminal import announce_compiling, complain, exit_status

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_TASKS = {
    "Try it with no hardware": "demo init replay",
    "Set up a rig": "check commission home jog trace calibrate-probe calibrate safe",
    "Scan a part": "scan resume rescan suggest monitor",
    "Work with results": "reconstruct evaluate report export rescue",
    "Run the daemon": "serve keys status watch pause continue stop finish abort force",
    "Manage the daemon's jobs and scans": "submit reorder remove scans fetch rename delete",
    "Simulate": "emulate campaign noise metamodel",
}


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List each command with the whole first sentence of its help."""
        left = dict(self.commands)
        width = max(map(len, left))
        for task, names in (_TASKS | {"Other commands": " ".join(left)}).items():
            rows = [
                (name.ljust(width), left.pop(name).get_short_help_str(limit=sys.maxsize))
                for name in names.split()
                if name in left
            ]
            if rows:
                with formatter.section(task):
                    formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByTask,
    help="Adaptive scanning for non-destructive testing rigs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"flawscout {version('flawscout')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


for module in iter_modules(commands.__path__):
    app.add_typer(import_module(f"{commands.__name__}.{module.name}").app)


def _collect_garbage_less_often() -> None:
    """Imports make many objects and no garbage. Searching them takes a fifth of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main() -> None:
    _collect_garbage_less_often()
    announce_compiling()
    try:
        app(prog_name="flawscout")
    except Exception as error:
        if (status := exit_status(error)) is None:
            raise
        complain(str(error))
        sys.exit(status)
