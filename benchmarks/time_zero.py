"""How surely and how well time zero is found, on random rigs that share no code with the product.

Each rig draws its own record type, laser and scan rates, bin width, radius, slant, response, dead
time and light levels. Ingest is told the radius and nothing else.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.truth.t3_streams import M_PER_PS, Rig, random_rig

REVOLUTIONS = 48
WRONG_MM = 10


def _at_the_seam(rng: np.random.Generator) -> float:
    return 25e3 * M_PER_PS + rng.uniform(-0.1, 0.1)


# Where the object outshines the wall, only their order and their swing tell them apart.
SLOW_AND_SLANTED = {
    "laser_hz": lambda rng: rng.choice([5e6, 10e6, 20e6]),
    "slant_deg": lambda rng: rng.uniform(10, 55),
}
REFLECTION = {
    "shading": 0,
    "slant_deg": lambda rng: rng.uniform(20, 50),
    "stray_m": lambda rng: rng.uniform(0.05, 0.3),
}
CASES: dict[str, dict[str, object]] = {
    "wall of 400 to 4,000 photons a revolution": {},
    "weak wall: 60 photons, object 200": {"wall": 60} | SLOW_AND_SLANTED,
    "very weak wall: 20 photons, object 50": {"wall": 20, "target": 50, "ambient": 300}
    | SLOW_AND_SLANTED,
    "daylight: wall 500, ambient 20,000": {"wall": 500, "ambient": 20_000, "dead_ns": 0},
    "object 5 times brighter than the wall": {"wall": 400, "target": 2000} | SLOW_AND_SLANTED,
    "the same at 40 MHz": {"wall": 400, "target": 2000, "laser_hz": 40e6},
    "beam square to the wall": {"slant_deg": 0},
    "beam at 60 to 70 degrees": {"slant_deg": lambda rng: rng.uniform(60, 70)},
    "return wraps round a 40 MHz period": {"laser_hz": 40e6, "delay_m": _at_the_seam},
    "80 MHz laser, any delay": {
        "laser_hz": 80e6,
        "delay_m": lambda rng: rng.uniform(0, 1.87),
        "position_m": (0.2, -0.1, 0.9),
    },
    "return partly before the window": {"laser_hz": 5e6, "bin_ps": 8, "record_type": 0x10303}
    | {"slant_deg": 30, "radius_m": 0.5, "delay_m": lambda rng: rng.uniform(0.12, 0.25)},
    "drift of 20 mm a second": {"drift_m_s": 0.02},
    "reflection in the optics, a third of the wall": {"wall": 1500, "stray": 500} | REFLECTION,
    "reflection in the optics, 3 times the wall": {"wall": 800, "stray": 2400} | REFLECTION,
    "response of 300 to 600 ps": {"fwhm_ps": lambda rng: rng.uniform(300, 600)},
    "bins of 64 and 128 ps": {"bin_ps": lambda rng: rng.choice([64, 128])},
}


class Outcome(NamedTuple):
    """How one rig fared. The errors are infinite if the wrong return was taken."""

    blind_frames: int
    bias_mm: float  # Of the object's range, fitted with the frames' own response.
    shape_mm: float  # Standard deviation of time zero's error round the circle.
    is_warned: bool

    @property
    def is_found(self) -> bool:
        """Whether both errors are small."""
        return self.bias_mm < WRONG_MM and self.shape_mm < WRONG_MM


def measure(rig: Rig, is_slant_given: bool = False) -> Outcome:
    """Run ingest on a rig."""
    lean = np.sin(np.radians(rig.slant_deg)) * np.exp(1j * np.radians(rig.azimuth_deg))
    pitch = np.arcsin(lean.imag)
    yaw = np.arcsin(lean.real / np.cos(pitch))
    slant = {"wall.yaw_deg": np.degrees(yaw), "wall.pitch_deg": np.degrees(pitch)}
    frames, ingest = rig.frames(rig.words(REVOLUTIONS), slant if is_slant_given else None)
    is_warned = any("wall" in text and "search" not in text for text in ingest.warnings())
    error_mm = rig.zero_error_m(ingest) * 1e3
    blind = REVOLUTIONS - sum(frame.usable for frame in frames)
    if not abs(error_mm.mean()) < 5 * WRONG_MM:
        return Outcome(blind, np.inf, np.inf, is_warned)
    bias_mm = abs(rig.range_bias_m(frames[REVOLUTIONS // 2 :])) * 1e3
    return Outcome(blind, bias_mm, float(error_mm.std()), is_warned)


def row(name: str, rigs: list[Rig]) -> str:
    """Return one line of the table. Errors are the median and 90th percentile where found."""
    outcomes = [measure(rig) for rig in rigs]
    found = [outcome for outcome in outcomes if outcome.is_found]
    missed = [rig for rig, outcome in zip(rigs, outcomes, strict=True) if not outcome.is_found]
    cells = [name, f"{len(found)} of {len(rigs)}", "", "", "", "", ""]
    if missed:
        cells[2] = str(sum(outcome.is_warned and not outcome.is_found for outcome in outcomes))
        cells[3] = str(sum(measure(rig, is_slant_given=True).is_found for rig in missed))
    if found:
        cells[4] = str(max(outcome.blind_frames for outcome in found))
        errors_mm = np.percentile([outcome[1:3] for outcome in found], [50, 90], axis=0)
        cells[5:] = [f"{usual:.1f} / {high:.1f}" for usual, high in errors_mm.T]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=30, help="rigs in each case")
    parser.add_argument("--first-seed", type=int, default=9000)
    arguments = parser.parse_args()
    print(
        "| Case | Found | Misses warned of | Misses cured by giving the slant "
        "| Most revolutions waited | Range bias, mm | Error round the circle, mm |"
    )
    print("|---" * 7 + "|")
    for number, (name, fixed) in enumerate(CASES.items()):
        first = arguments.first_seed + number * arguments.rigs
        rigs = [random_rig(first + k, **fixed) for k in range(arguments.rigs)]
        print(row(name, rigs), flush=True)


if __name__ == "__main__":
    main()
