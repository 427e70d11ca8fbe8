"""Calibrate random simulated rigs, and compare the circle and an object's place with the truth.

The rigs run in virtual time, under the procedure that `c2nlos calibrate` uses.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np

from c2nlos.calibration.acceptance import PoorFitError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import simulated_rigs as rigs

ROWS = (
    ("Circle: largest radial error (mm)", 5, ".2f"),
    ("Circle: largest phase error (degrees)", 0.3, ".3f"),
    ("Object 2 m from the wall: error (mm)", 10, ".1f"),
)


def main() -> None:
    """Print the table, and a line for each rig on standard error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="Of the first rig.")
    parser.add_argument("--hard", action="store_true", help="Vary the laser and detector too.")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    before, after, radii_m = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.seed, options.seed + options.rigs):
            settings = rigs.random_rig(seed, options.hard)
            try:
                calibration = rigs.calibrate(settings).run()
            except PoorFitError as error:
                print(f"Rig {seed} was refused: {error}", file=sys.stderr)
                continue
            path = Path(folder) / f"{seed}.toml"
            path.write_text(calibration.to_toml(), encoding="utf-8")
            calibrated = {"calibration": str(path), "scan.radius_m": calibration.radius_m}
            place_m = (*np.random.default_rng(seed).uniform(-0.7, 0.7, 2), 2.0)
            for errors, believed in (
                (before, rigs.uncalibrated(settings, calibration.radius_m)),
                (after, settings.changed(calibrated)),
            ):
                radial_m, phase_deg = rigs.circle_errors(believed)
                errors.append(
                    (radial_m * 1e3, phase_deg, rigs.object_error_m(believed, place_m) * 1e3)
                )
            radii_m.append(calibration.radius_m)
            figures = (" ".join(f"{x:8.2f}" for x in each[-1]) for each in (after, before))
            print(f"Rig {seed:3}, {radii_m[-1]:.3f} m:", " /".join(figures), file=sys.stderr)

    print(f"{len(after)} of {options.rigs} rigs calibrated, on circles of", end=" ")
    print(f"{min(radii_m):.2f} to {max(radii_m):.2f} m.\n")
    print("| Figure | Target | Rigs within it | Median | Worst | Uncalibrated: median | Worst |")
    print("|---|---|---|---|---|---|---|")
    columns = zip(ROWS, np.transpose(after), np.transpose(before), strict=True)
    for (name, target, form), good, bad in columns:
        lost = np.count_nonzero(np.isinf(bad))
        worst = f"not found on {lost}" if lost else f"{bad.max():.0f}"
        print(
            f"| {name} | {target} | {np.count_nonzero(good <= target)} of {options.rigs} "
            f"| {np.median(good):{form}} | {good.max():{form}} | {np.median(bad):.0f} | {worst} |"
        )


if __name__ == "__main__":
    main()
