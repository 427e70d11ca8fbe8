"""How surely and how well time zero is found, on random rigs that share no code with the product.

Each rig draws its own record type, laser and scan rates, bin width, radius, slant, response, dead
time and light levels. Ingest is told the radius and nothing else.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from t3_streams import M_PER_PS, Rig, random_rig

REVOLUTIONS = 48
WRONG_M = 0.01


def _at_the_seam(rng: np.random.Generator) -> float:
    return 25e3 * M_PER_PS + rng.uniform(-0.1, 0.1)


# Where the object outshines the wall, only their order and their swing tell them apart.
SLOW_AND_SLANTED = {
    "laser_hz": lambda rng: rng.choice([5e6, 10e6, 20e6]),
    "slant_deg": lambda rng: rng.uniform(10, 55),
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
    "reflection in the optics, a third of the wall": {"wall": 1500, "stray": 500, "shading": 0}
    | {"slant_deg": lambda rng: rng.uniform(20, 50), "stray_m": lambda rng: rng.uniform(0.05, 0.3)},
    "response of 300 to 600 ps": {"fwhm_ps": lambda rng: rng.uniform(300, 600)},
    "bins of 64 and 128 ps": {"bin_ps": lambda rng: rng.choice([64, 128])},
}


def measure(rig: Rig) -> tuple[float, float, float]:
    """Return the frames without a time zero, the object's range bias, and the error in shape."""
    frames, ingest = rig.frames(rig.words(REVOLUTIONS))
    error_m = rig.zero_error_m(ingest)
    blind = REVOLUTIONS - sum(frame.usable for frame in frames)
    if not abs(error_m.mean()) < 5 * WRONG_M:
        return blind, np.inf, np.inf
    return blind, abs(rig.range_bias_m(frames[REVOLUTIONS // 2 :])), float(error_m.std())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=40, help="rigs in each case")
    parser.add_argument("--first-seed", type=int, default=1000)
    arguments = parser.parse_args()
    print("| Case | Found | Revolutions waited | Range bias, mm | Error round the circle, mm |")
    print("|---|---|---|---|---|")
    for number, (name, fixed) in enumerate(CASES.items()):
        seeds = arguments.first_seed + number * arguments.rigs + np.arange(arguments.rigs)
        rows = np.array([measure(random_rig(int(seed), **fixed)) for seed in seeds])
        found = np.count_nonzero(rows[:, 1:].max(axis=1) < WRONG_M)
        usual, high = np.percentile(rows * [1, 1e3, 1e3], [50, 90], axis=0, method="higher")
        cells = [f"{usual[0]:.0f} / {high[0]:.0f}"]
        cells += [f"{usual[k]:.2f} / {high[k]:.2f}" for k in (1, 2)]
        print(f"| {name} | {found} of {len(rows)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
