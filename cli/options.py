"""Options that several commands share."""

import math
from collections.abc import Callable, Mapping
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from flawscout.views.outcome import proposal_of

RigFile = Annotated[Path, typer.Option("--rig", help="The rig.toml.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A scan's folder.")]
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
        help="akm2d-edge (the default), akm2d, kriging-variance, osf, maximin, random, "
        "multigrid or raster."
    ),
]
Fly = Annotated[
    bool | None,
    typer.Option("--fly/--step", help="Measure while moving, or stop at each point (the default)."),
]
MinFlaw = Annotated[float | None, typer.Option(help="The smallest flaw that must be found.")]
SerialNumber = Annotated[str | None, typer.Option(help="Of the part, for the report.")]
GateUs = Annotated[
    str | None, typer.Option(metavar="A:B", help="The gate, in microseconds after the trigger.")
]
ProbeAt = Annotated[
    str | None,
    typer.Option(
        metavar="X,Y[,Z]", help="For a bridge that cannot home: where the probe stands, in mm."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
WorkerCount = Annotated[
    int | None, typer.Option("--workers", min=0, help="Local processes; by default one a core.")
]

ExitStatus = Annotated[
    bool,
    typer.Option(
        "--exit-status",
        help="Exit by the job's [acceptance]: 0 to accept, 3 to reject, 4 if undecided.",
    ),
]

Command = Callable[..., None]
# 1 and 2 mean that the command failed.
_STATUSES = {"accept": 0, "reject": 3, "undecided": 4}


def gathering(
    argument: str, described: dict[str, Any], gather: Callable[[dict[str, Any]], Any] = dict
) -> Callable[[Command], Command]:
    """A decorator that gives a command these options, and passes them to it as one `argument`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def gathered(**arguments: Any) -> None:
            value = gather({name: arguments.pop(name) for name in described})
            command(**arguments, **{argument: value})

        own = [each for each in signature(command).parameters.values() if each.name != argument]
        added = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in described.items()
        ]
        gathered.__signature__ = Signature(own + added)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in own + added}
        return gathered

    return decorate


def option(kind: Any, help_text: str, **more: Any) -> Any:
    """For `gathering`: an option of this type, which may be left out."""
    return Annotated[kind | None, typer.Option(help=help_text, **more)]


_HINTS = {
    "variable": option(str, "The array or column that holds the data."),
    "axes": option(str, "The order of its axes, such as txy, or of its columns: x,y,value."),
    "pitch_mm": option(float, "The spacing of the grid."),
    "length_unit": option(str, "Of its positions: mm, m, cm, um or in."),
    "sample_rate_mhz": option(float, "Of its traces."),
    "t0_us": option(float, "The time of a trace's first sample."),
    "decimal": option(Literal["point", "comma"], "The decimal mark of a text file."),
    "sheet": option(str, "The sheet of a workbook that holds the data."),
    "frequency_hz": option(float, "At which to map a file of spectra."),
    "complex_part": option(
        Literal["magnitude", "phase", "real", "imaginary"],
        "What to map of complex readings; by default their magnitude.",
    ),
}
reads_scan = gathering("hints", _HINTS)
"""Gives a command the options that describe a file, gathered into its argument `hints`."""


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


def parse_probe_at(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        position_mm = tuple(map(float, text.strip("() ").split(",")))
    except ValueError:
        position_mm = ()
    if len(position_mm) not in (2, 3) or not all(map(math.isfinite, position_mm)):
        raise typer.BadParameter(
            f"expected numbers as X,Y or X,Y,Z, not {text!r}", param_hint="--probe-at"
        )
    return position_mm


def require_rules(has_rules: bool) -> None:
    if not has_rules:
        raise typer.BadParameter("the job has no [acceptance]", param_hint="--exit-status")


def exit_by_proposal(summary: Mapping[str, Any]) -> None:
    proposal = proposal_of(summary)
    require_rules(proposal is not None)
    raise typer.Exit(_STATUSES[str(proposal)])


_JUDGING = {
    "job": option(
        Path, "Take region, gates, flaws, part and acceptance from this job.toml. Options win."
    ),
    "min_flaw_mm": MinFlaw,
    "no_data": option(list[float], "This code means no reading; repeat it for more."),
    "least_contrast": option(
        str, "A smaller difference from sound material is no flaw.", metavar="V"
    ),
    "nominal_thickness_mm": option(
        float, "The readings are wall thickness, and this is a new part's."
    ),
    "reference": option(Path, "A good part, on the same coordinates.", metavar="FILE|DIR"),
    "drop_db": option(float, "Size flaws by this drop; 6 by default."),
    "above": option(
        str, 'Instead, a flaw is what reads above this, such as 0.4 or "40 %".', metavar="V"
    ),
    "below": option(str, "Instead, a flaw is what reads below this.", metavar="V"),
    "gate_us": GateUs,
    "front_wall_us": option(
        str, "--gate-us counts from the strongest echo in this span.", metavar="A:B"
    ),
    "measure": option(str, "peak (the default), energy, time_of_flight or thickness."),
    "velocity_m_s": option(list[float], "Of each layer from the probe down; repeat it."),
    "thickness_mm": option(list[float], "Of each layer; repeat it."),
    "serial_number": SerialNumber,
}


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Under the names, and in the forms, that `flawscout.api` takes."""
    keywords = {name: None if value == [] else value for name, value in given.items()}
    keywords["gate_us"] = parse_span(given["gate_us"], "--gate-us")
    keywords["front_wall_us"] = parse_span(given["front_wall_us"], "--front-wall-us")
    keywords["layer_velocity_m_s"] = keywords.pop("velocity_m_s")
    keywords["layer_thickness_mm"] = keywords.pop("thickness_mm")
    return keywords


judges = gathering("judging", _JUDGING, _as_keywords)
"""Gives a command these options, gathered into its argument `judging`."""
