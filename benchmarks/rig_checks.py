"""Calibrate random rigs of every kind, then knock them, let them drift, and test the ellipsoid.

The rigs are simulated in virtual time. Each calibration is made once and serves every table.
"""

import argparse
import logging
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.model.frame import SECTORS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import simulated_rigs as rigs
from support.knocks import Scanning

PHOTONS = (30, 200, 5000)
DIM = {"simulator.wall_cps": 100e3, "simulator.ambient_cps": 40e3}


def accuracy(kind, calibrated):
    errors_m = [
        rigs.object_error_m(settings, (*np.random.default_rng(seed).uniform(-0.7, 0.7, 2), 2.0))
        for seed, settings in enumerate(calibrated)
    ]
    print(
        f"{kind}: object within 1 cm on {np.sum(np.less(errors_m, 0.01))} of {len(errors_m)}; "
        f"median {np.median(errors_m) * 1e3:.1f} mm, worst {max(errors_m) * 1e3:.1f} mm"
    )


def knocks(kind, calibrated):
    waits_s, quoted_cm, early = [], [], 0
    for seed, settings in enumerate(calibrated):
        scanning = Scanning(settings.changed(DIM))
        early += bool(scanning.said(3.5 if settings.time_zero.source == "rig" else 0.5))
        direction = np.random.default_rng(seed).normal(size=3)
        scanning.knock(direction / np.linalg.norm(direction) * (0.03, 1, 1), 0.02)
        waits_s.append(scanning.warned_after_s())
        quoted_cm += map(
            float, re.findall(r"(\S+) cm\. Most", scanning.ingest.contradiction() or "")
        )
    print(
        f"{kind}: a knock of 2 cm warned of within 2 s on {np.isfinite(waits_s).sum()} of "
        f"{len(waits_s)}; slowest {max(waits_s):.2f} s; cost quoted as "
        f"{np.percentile(quoted_cm or [0], [0, 50, 100])} cm (least, median, most); "
        f"warned beforehand on {early}"
    )


def ellipsoids(kind, calibrated):
    for photons in PHOTONS:
        held = [rigs.inside_ellipsoid(each, seed, photons) for seed, each in enumerate(calibrated)]
        held = np.concatenate(held)
        print(f"{kind}: {photons} photons, truth inside in {held.mean():.1%} of {len(held)} frames")


def hour(kind, calibrated, minutes=60):
    """The laser's power swings by 10 % in ten minutes, and the delay drifts 100 ps in as long."""
    scanning = Scanning(calibrated[0].changed(DIM | {"simulator.drift_ps_s": 1 / 6}))
    rows, truth = scanning.spots(), scanning.settings.simulator
    turns, window = (np.arange(SECTORS) + 0.5) / SECTORS, scanning.ingest.window
    zero_m = np.interp(turns, np.linspace(0, 1, len(rows)), rows[:, 2])
    zero_m += (truth.delay_ns * 1e-9 - scanning.settings.sync_offset_ps * 1e-12) * RANGE_M_PER_S
    said, errors_m, power = set(), [], 1.0
    for time_s, warnings in enumerate(scanning.run(60 * minutes, 1.0), 1):
        said.update(warnings)
        power, before = 1 + 0.1 * np.sin(2 * np.pi * time_s / 600), power
        scanning.set_laser(power / before)
        seen = scanning.ingest.alignment()
        late_s = seen["wall_s"] + seen["offset_s"] - truth.drift_ps_s * 1e-12 * time_s
        late_m = late_s * RANGE_M_PER_S - zero_m
        errors_m.append(np.abs(late_m - window.period_m * np.round(late_m / window.period_m)).max())
    said.update(scanning.ingest.past_warnings())
    print(
        f"{kind}: {len(said)} warnings in {minutes} minutes; largest error of range "
        f"{max(errors_m[:600]) * 1e3:.2f} mm in the first ten, {max(errors_m) * 1e3:.2f} mm in all",
        *said,
    )


def main():
    tables = {table.__name__: table for table in (accuracy, knocks, ellipsoids, hour)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables)[:3])
    parser.add_argument("--kinds", nargs="+", choices=rigs.KINDS, default=list(rigs.KINDS))
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--keep", type=Path, help="A folder in which calibrations are reused.")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        for kind in options.kinds:
            calibrated = [
                rigs.calibrated(
                    rigs.random_rig_of(kind, seed),
                    Path(options.keep or scratch, f"{kind}-{seed}.toml"),
                )
                for seed in range(options.rigs)
            ]
            for name in options.tables:
                tables[name](kind, calibrated)


if __name__ == "__main__":
    main()
