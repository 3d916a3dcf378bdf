"""The options that say what a flaw is, which `replay` and `reconstruct` share."""

from pathlib import Path
from typing import Any

from flawscout.cli import options
from flawscout.cli.options import option

_OPTIONS = {
    "job": option(
        Path, "Take region, gates, flaws, part and acceptance from this job.toml. Options win."
    ),
    "min_flaw_mm": options.MinFlaw,
    "no_data": option(list[float], "This code means no reading; repeat it for more."),
    "least_contrast": option(float, "A smaller difference from sound material is no flaw."),
    "nominal_thickness_mm": option(
        float, "The readings are wall thickness, and this is a new part's."
    ),
    "reference": option(Path, "A good part, on the same coordinates.", metavar="FILE|DIR"),
    "drop_db": option(float, "Size flaws by this drop; 6 by default."),
    "above": option(float, "Instead, a flaw is what reads above this."),
    "below": option(float, "Instead, a flaw is what reads below this."),
    "gate_us": options.GateUs,
    "front_wall_us": option(
        str, "--gate-us counts from the strongest echo in this span.", metavar="A:B"
    ),
    "measure": option(str, "peak (the default), energy, time_of_flight or thickness."),
    "velocity_m_s": option(list[float], "Of each layer from the probe down; repeat it."),
    "thickness_mm": option(list[float], "Of each layer; repeat it."),
    "serial_number": options.SerialNumber,
}


def _as_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Under the names, and in the forms, that `flawscout.api` takes."""
    keywords = {name: None if value == [] else value for name, value in given.items()}
    keywords["gate_us"] = options.parse_span(given["gate_us"], "--gate-us")
    keywords["front_wall_us"] = options.parse_span(given["front_wall_us"], "--front-wall-us")
    keywords["layer_velocity_m_s"] = keywords.pop("velocity_m_s")
    keywords["layer_thickness_mm"] = keywords.pop("thickness_mm")
    return keywords


judges = options.gathering("judging", _OPTIONS, _as_keywords)
"""Gives a command these options, gathered into its argument `judging`."""
