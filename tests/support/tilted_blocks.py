"""Blocks with holes whose walls slope, as arrays that `flawscout.api` reads."""

from dataclasses import dataclass

import numpy as np

WATER_M_S = 1480.0


@dataclass(frozen=True)
class TiltedBlock:
    """Lengths are in mm. The surface falls by `tilt_deg` towards `towards_deg`, and the back wall
    by `wedge_deg` more. With `refracts`, the beam bends at the surface as Snell's law says."""

    tilt_deg: float = 2.0
    towards_deg: float = 0.0
    wedge_deg: float = 0.0
    size: tuple[float, float] = (120.0, 0.0)
    pitch: float = 1.0
    water: float = 30.0
    thickness: float = 30.0
    velocity_m_s: float = 5900.0
    frequency_hz: float = 4e6
    depths: tuple[float, ...] = (8.0, 14.0, 20.0)
    back_wall: float = 0.3
    noise: float = 0.003
    refracts: bool = False
    seed: int = 0

    @property
    def holes(self):
        """(x, y, depth), spread along the diagonal."""
        shares = (np.arange(len(self.depths)) + 1) / (len(self.depths) + 1)
        return np.column_stack([np.outer(shares, self.size), self.depths])

    def arrays(self):
        x_mm, y_mm = (np.arange(0, side + 1e-9, self.pitch) for side in self.size)
        places = np.stack(np.meshgrid(x_mm, y_mm), axis=-1)
        downhill = np.array([f(np.radians(self.towards_deg)) for f in (np.cos, np.sin)])
        along = (places - np.array(self.size) / 2) @ downhill
        front_s = 2e-3 * (self.water + along * np.tan(np.radians(self.tilt_deg))) / WATER_M_S
        wall = self.thickness + along * np.tan(np.radians(self.wedge_deg))
        back_s = front_s + 2e-3 * wall / self.velocity_m_s
        rate_hz = 6 * self.frequency_hz
        times_s = np.arange(max(front_s.min() - 3e-6, 0), back_s.max() + 3e-6, 1 / rate_hz)

        def echo(at_s):
            cycles = (times_s - at_s[..., None]) * self.frequency_hz
            return np.exp(-((cycles / 1.1) ** 2)) * np.cos(2 * np.pi * cycles)

        traces = echo(front_s) * (self.water > 0) - self.back_wall * echo(back_s)
        sine = np.sin(np.radians(self.tilt_deg)) * self.velocity_m_s / WATER_M_S * self.refracts
        for *place, depth in self.holes:
            # Seen from the solid, the water path looks shorter by the ratio of the speeds.
            reach = depth + self.water * WATER_M_S / self.velocity_m_s * (not self.refracts)
            offsets = places - place
            off_beam = offsets - downhill * depth * np.tan(np.arcsin(sine))
            strength = 0.15 * np.exp(-(off_beam**2).sum(axis=-1) / (2 + depth / 8) ** 2)
            path = np.hypot(reach, np.linalg.norm(offsets, axis=-1)) - reach + depth
            traces += strength[..., None] * echo(front_s + 2e-3 * path / self.velocity_m_s)
        traces += np.random.default_rng(self.seed).normal(0, self.noise, traces.shape)
        layers = slice(0 if self.water else 1, None)
        return {
            "x_mm": x_mm,
            "y_mm": y_mm,
            "traces": traces.astype(np.float32),
            "t0_s": times_s[0],
            "sample_rate_hz": rate_hz,
            "probe_frequency_hz": self.frequency_hz,
            "layer_velocity_m_s": [WATER_M_S, self.velocity_m_s][layers],
            "layer_thickness_mm": [self.water, self.thickness][layers],
        }

    def score(self, indications):
        """The depth error of each hole that was found, and how many other indications there are."""
        errors = []
        for x, y, depth in self.holes:
            reach = 3 + depth * 0.4 * self.refracts
            near = [e for e in indications if np.hypot(e["x_mm"] - x, e["y_mm"] - y) <= reach]
            if near:
                errors.append(min(abs(each.get("depth_mm", np.inf) - depth) for each in near))
        return errors, len(indications) - len(errors)
