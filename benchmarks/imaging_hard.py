"""Measure volumes of dim, gated and non-confocal captures, and try ADMM's weights on new scenes."""

import argparse
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from c2nlos.captures.capture import Grid
from c2nlos.captures.load import CaptureOptions, load_grid
from c2nlos.imaging.trust import agreement
from c2nlos.imaging.volume import VolumeOptions, make_volume
from imaging_quality import Row, table
from support.truth import hidden_scenes
from support.truth.hidden_scenes import correlation, dimmed, front, letter

METHODS = ("phasor", "lct", "fk")
CENTRE_M = (0.05, -0.04, 0.7)
WEIGHTS = {
    "Default": {},
    "Sparsity 0.5": {"sparsity": 0.5},
    "Sparsity 2": {"sparsity": 2.0},
    "Smoothing 0.3": {"smoothing": 0.3},
    "Smoothing 3": {"smoothing": 3.0},
}


def scored(name: str, grid: Grid, depth_m: float, reference: np.ndarray | None = None) -> Row:
    cells = []
    for method in METHODS[: 1 if grid.fixed_m else None]:
        volume = make_volume(grid, VolumeOptions(method))
        view = front(volume)
        score = (
            correlation(view, CENTRE_M) if reference is None else agreement(view.values, reference)
        )
        off_mm = abs(volume.brightest_m[2] - depth_m) * 1e3
        cells.append(f"{score:.2f}, {off_mm:.0f} mm" + ", warns" * bool(volume.warnings))
    return name, *cells, *[""] * (len(METHODS) - len(cells))


def samples(data: Path) -> Iterator[Row]:
    for name, file, options in (
        ("Dim diffuse F", "dim_diffuse_F", CaptureOptions()),
        ("Real letter at 18 m", "letter_18m", CaptureOptions(bin_ps=32, size_m=0.82)),
    ):
        grid = load_grid(data / "grids" / f"{file}.mat", options)
        with np.load(data / "grids" / f"{file}.front_view.npz") as truth:
            yield scored(name, grid, float(truth["depth_m"]), truth["image"])


def simulated() -> Iterator[Row]:
    def lit(photons: float, fixed: tuple[float, float] | None = None) -> Grid:
        clean = hidden_scenes.grid(letter(CENTRE_M, count=800), 0.9, 40, 0.0048, 400, fixed=fixed)
        return dimmed(clean, photons, 600)

    for photons in (200, 60, 20, 4):
        yield scored(f"F, {photons} photons a point", lit(photons), CENTRE_M[2])
    grid = lit(60)
    gate = np.abs(grid.ranges_m - 0.8 - 0.2 * grid.x_m[:, None]) < 0.35
    alive = np.random.default_rng(0).random((40, 40, 1)) > 0.1
    spoiled = replace(grid, values=grid.values * gate * alive)
    yield scored("F, 60 photons, a moving gate and 10 % dead points", spoiled, CENTRE_M[2])
    yield scored("F, 60 photons, one laser spot", lit(60, (0.0, 0.0)), CENTRE_M[2])


def admm_weights() -> Iterator[Row]:
    for name, centre_m, scale, radius_m, photons, falloff in (
        ("Dim, 3,000 photons", (0.05, 0.0, 0.6), 1.0, 0.4, 3e3, 4),
        ("20,000 photons, 2 m away", (-0.1, 0.1, 2.0), 1.5, 0.6, 2e4, 4),
        ("Small retroreflector", (0.05, 0.05, 0.5), 0.5, 0.25, 1e5, 2),
        ("Bright, large and matt", (0.0, 0.1, 1.2), 2.0, 0.6, 1e7, 8),
    ):
        source = hidden_scenes.sinogram(
            letter(centre_m, scale), radius_m, far_m=3, photons=photons, ambient=3, falloff=falloff
        )
        volumes = (make_volume(source, VolumeOptions(**change)) for change in WEIGHTS.values())
        yield name, *(f"{correlation(front(volume), centre_m, scale):.2f}" for volume in volumes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of sample data")
    data = parser.parse_args().data
    logging.disable(logging.WARNING)
    table(("Capture", "Phasor", "LCT", "f-k"), *([samples(data)] if data else []), simulated())
    table(("Scene", *WEIGHTS), admm_weights())


if __name__ == "__main__":
    main()
