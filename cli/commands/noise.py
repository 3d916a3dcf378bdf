"""The command that gives the simulator the grain noise of a real part."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flawscout.cli import options
from flawscout.storage.files import require_new

if TYPE_CHECKING:
    from flawscout.algorithms.arrays import Floats
    from flawscout.analysis.grain import MeasuredGrain

app = typer.Typer()
# The most generated samples: 1 GB in single precision, all held in memory.
_MOST_SAMPLES = 2**28


@app.command()
@options.reads_scan
def noise(
    file: Annotated[Path, typer.Argument(help="A scan of traces on a full grid.")],
    out: Annotated[
        Path, typer.Option(help="A new .npz for the noise and its model; a chart goes beside it.")
    ],
    gate_us: options.GateUs = None,
    size: Annotated[
        str, typer.Option(metavar="NYxNX", help="Rows and columns to generate.")
    ] = "50x50",
    seed: Annotated[int, typer.Option(min=0)] = 0,
    *,
    hints: dict[str, Any],
) -> None:
    """Generate grain noise that matches a measured scan."""
    import numpy as np

    from flawscout.analysis.grain import measure_grain, save_noise
    from flawscout.api.options import hints_in
    from flawscout.storage.readers.any_file import read_scan

    rows, columns = _parse_size(size)
    chart = out.with_suffix(".png")
    require_new(out, chart)
    scan = read_scan(file, hints_in(hints))
    grain = measure_grain(scan, options.parse_span(gate_us, "--gate-us"), file)
    if rows * columns * grain.model.samples > _MOST_SAMPLES:
        raise typer.BadParameter(
            f"that is more than the limit of {_MOST_SAMPLES:,} samples", param_hint="--size"
        )
    generated = grain.model.generate((rows, columns), np.random.default_rng(seed))
    save_noise(out, grain, generated)

    for note in scan.notes:
        print(note)
    if grain.aligned:
        print("Aligned on the front wall.")
    else:
        print("No front wall stands out before the gate, so nothing was aligned.")
    print(f"Traces left out as reflectors: {grain.reflector_traces}")
    _compare(grain, generated, chart)
    print(f"Wrote {out} and {chart}")


def _parse_size(text: str) -> tuple[int, int]:
    size = re.fullmatch(r"([1-9]\d{0,8})[xX×]([1-9]\d{0,8})", text)
    if not size:
        raise typer.BadParameter(
            f"expected rows and columns, such as 50x50, not {text!r}", param_hint="--size"
        )
    return int(size[1]), int(size[2])


def _compare(grain: "MeasuredGrain", traces: "Floats", chart: Path) -> None:
    """Print and draw how the generated traces agree with the measured ones."""
    import numpy as np

    from flawscout.algorithms.noise.statistics import NoiseStatistics, compare
    from flawscout.views.charts import noise_chart
    from flawscout.views.pictures import save_figure

    measured = NoiseStatistics.of(grain.noise)
    generated = NoiseStatistics.of(traces)
    wanted = measured.distributions()
    got = generated.distributions()
    agreements = {name: compare(wanted[name], got[name]) for name in got if name in wanted}
    for name, each in agreements.items():
        print(
            f"  {name:<14} KS distance {each.ks_distance:.3f}   "
            f"chi-squared {each.chi_squared:6.1f}, p = {each.p_value:.2g}"
        )
    frequency_mhz = np.fft.rfftfreq(grain.model.samples, 1e6 / grain.model.sample_rate_hz)
    save_figure(noise_chart(measured, generated, agreements, frequency_mhz), chart)
