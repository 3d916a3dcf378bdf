"""`flawscout trace`: one A-scan, and what it suggests for a job."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli.commands.control import working_by_hand
from flawscout.cli.options import Address, Key, gathering, option
from flawscout.storage.files import require_new

if TYPE_CHECKING:
    from flawscout.algorithms.signals.proposal import Proposal
    from flawscout.protocol.messages import ManualTrace

_MOST_LISTED = 10
# A smaller change of gain is not worth making.
_LEAST_CHANGE_DB = 1.0

app = typer.Typer()
_ACQUISITION = {
    "gain_db": option(float, "The receiver's gain."),
    "pulse_rate_hz": option(float, "The pulser's rate."),
    "start_us": option(float, "When the record begins."),
    "duration_us": option(float, "The record's length."),
    "sample_rate_mhz": option(float, "The least sample rate."),
    "range_v": option(float, "The range, peak to peak."),
    "offset_v": option(float, "The centre of the range."),
    "averages": option(int, "Shots per record."),
}


@app.command()
@gathering("acquisition", _ACQUISITION)
def trace(
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw it to this new file, in place of CSV.")
    ] = None,
    address: Address = None,
    key: Key = None,
    *,
    acquisition: dict[str, Any],
) -> None:
    """Take one trace where the probe stands, and print it as CSV.

    Its echoes, and the gates and gain that they suggest, go to standard error. The options
    that are keys of a job's [acquisition] hold for this trace alone.
    """
    from flawscout.settings.loading import given

    if plot:
        if plot.suffix.lower() != ".png" or not plot.parent.is_dir():
            raise typer.BadParameter("give a .png in a folder that exists", param_hint="--plot")
        require_new(plot)
    with working_by_hand(address, key) as client:
        taken = client.trace(**given(acquisition))

    from flawscout.algorithms.signals.proposal import propose

    timing = taken.t0_s, taken.sample_rate_hz
    proposal = propose(taken.signal, *timing, taken.clipped, taken.full_scale)
    if plot:
        from flawscout.views.pictures import save_figure
        from flawscout.views.trace import trace_figure

        save_figure(trace_figure(taken, proposal), plot)
    else:
        print(f"time_us,signal ({taken.unit})")
        for index, value in enumerate(taken.signal):
            print(f"{(taken.t0_s + index / taken.sample_rate_hz) * 1e6:.6g},{value:.6g}")
    print(*_remarks(taken, proposal), *_as_toml(proposal.tables), sep="\n", file=sys.stderr)


def _remarks(taken: "ManualTrace", proposal: "Proposal") -> Iterator[str]:
    """As comments, so that all of standard error can be pasted into a job."""
    echoes = proposal.echoes
    listed = sorted(echoes, key=lambda echo: -echo.amplitude)[:_MOST_LISTED]
    for echo in echoes:
        if echo in listed or proposal.role_of(echo):
            height = f"{echo.amplitude:.3g} {taken.unit}"
            yield f"# echo at {echo.time_us:7.2f} us: {height:<11}{proposal.role_of(echo)}".rstrip()
    if (change_db := proposal.gain_change_db) is not None:
        advice = f"{'raise' if change_db > 0 else 'lower'} it by {abs(change_db):.0f} dB"
        if (gain_db := taken.acquisition.get("gain_db")) is not None:
            advice += f", to gain_db = {gain_db + change_db:.0f} under [acquisition]"
        yield f"# gain: {advice if abs(change_db) >= _LEAST_CHANGE_DB else 'keep it'}"
    notes = proposal.notes if len(taken.signal) > 1 else []  # One number never has echoes.
    yield from (f"# {note}" for note in (taken.problem, *notes) if note)


def _as_toml(tables: dict[str, Any]) -> Iterator[str]:
    named = {f"gates.{name}": keys for name, keys in tables.get("gates", {}).items()}
    for name, keys in {"gate": tables.get("gate"), **named}.items():
        if keys:
            yield f"\n[{name}]"
            yield from (f"{key} = {json.dumps(value)}" for key, value in keys.items())
