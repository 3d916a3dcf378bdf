"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

RigFile = Annotated[Path, typer.Option("--rig", help="The rig.toml.")]
OutFolder = Annotated[Path, typer.Option("--out", help="A new folder for the scan.")]
WireLog = Annotated[
    Path | None, typer.Option(help="Append every byte sent and received to this file.")
]
Address = Annotated[
    str | None,
    typer.Option(
        envvar="FLAWSCOUT_ADDRESS",
        help="tcp://HOST:PORT or ipc://PATH; by default tcp://127.0.0.1:5870.",
    ),
]
Key = Annotated[
    Path | None,
    typer.Option(envvar="FLAWSCOUT_KEY", help="This client's file from `flawscout keys`."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Strategy = Annotated[
    str | None,
    typer.Option(
        help="akm2d-edge (the default), akm2d, kriging-variance, maximin, random, multigrid "
        "or raster."
    ),
]
Points = Annotated[int | None, typer.Option(help="Stop after this many points.")]
Seed = Annotated[int | None, typer.Option(help="Seed of the strategy.")]
MinFlaw = Annotated[float | None, typer.Option(help="The smallest flaw that must be found.")]
GateUs = Annotated[
    str | None, typer.Option(metavar="A:B", help="The gate, in microseconds after the trigger.")
]


def parse_span(text: str | None, option: str) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise typer.BadParameter(
            f"expected two numbers as A:B, not {text!r}", param_hint=option
        ) from None
    return start, end


def overridden(job: dict[str, Any], **tables: dict[str, Any]) -> dict[str, Any]:
    """A job's tables, with those values put in that were given on the command line."""
    for name, values in tables.items():
        given = {key: value for key, value in values.items() if value is not None}
        if given and isinstance(job.setdefault(name, {}), dict):
            job[name] |= given
    return job
