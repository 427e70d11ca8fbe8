"""Hidden scenes rendered by brute force, as truth that owes nothing to the imaging code."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import center_of_mass, gaussian_filter1d, label

from c2nlos.captures.capture import Grid
from c2nlos.imaging.results import Image
from c2nlos.model.response import Response
from c2nlos.model.sinogram import Sinogram
from c2nlos.settings import Settings
from c2nlos_sim.record import simulate

# Centre x, centre y, width and height of each stroke of a 40 cm F, which no flip or turn keeps.
F_STROKES = ((-0.1, 0, 0.06, 0.4), (0.04, 0.17, 0.22, 0.06), (0.01, 0.01, 0.16, 0.06))
# Where a light cone transform of the whole grid puts the dots of O'Toole's real chart.
CHART_DOTS = [(x, y) for x in (-0.105, -0.010, 0.098) for y in (-0.100, -0.003, 0.098)]
SIGMA_M = 80e-12 * 299_792_458 / 2 / 2.3548


def in_letter(x, y, centre=(0, 0), scale=1.0):
    x, y = (x - centre[0]) / scale, (y - centre[1]) / scale
    return np.any([(abs(x - a) <= w / 2) & (abs(y - b) <= h / 2) for a, b, w, h in F_STROKES], 0)


def letter(centre, scale=1.0, tilt=(0, 0), count=3000):
    """Points [N, 3] of an F, scattered so that they line up with no pixel grid."""
    x, y = np.random.default_rng(0).uniform(-0.2, 0.2, (2, 4 * count)) * scale
    x, y = (axis[in_letter(x, y, scale=scale)] for axis in (x, y))
    return np.column_stack([x, y, tilt[0] * x + tilt[1] * y]) + centre


def correlation(image, centre, scale=1.0):
    """Pearson's correlation of an image with the F, over the image's own pixels."""
    step = image.x_m[1] - image.x_m[0]
    nudges = step * np.array([-1, 0, 1]) / 3
    truth = sum(
        in_letter(*np.meshgrid(image.x_m + dx, image.y_m + dy), centre, scale).astype(float)
        for dx in nudges
        for dy in nudges
    )
    return np.corrcoef(truth.ravel(), image.values.ravel())[0, 1]


def histograms(points, spots, bin_m, bins, falloff=4, sigma_m=SIGMA_M, fixed=None):
    """Light as [spot, bin], with bin j centred on the range j * bin_m.

    With a `fixed` wall point (x, y) at the other end of every path, range is half the path.
    """
    points, spots = np.atleast_2d(points), np.asarray(spots)
    ranges = np.linalg.norm(spots[:, None] - points[None], axis=2)
    other = ranges if fixed is None else np.linalg.norm(points - (*fixed, 0), axis=1)
    ranges, strength = (ranges + other) / 2, (ranges * other) ** (-falloff / 2)
    below = np.floor(ranges / bin_m).astype(int)
    share = ranges / bin_m - below
    rows = np.arange(len(spots))[:, None] * (bins + 1)
    light = sum(
        np.bincount(
            (rows + np.minimum(below + step, bins)).ravel(),
            (part * strength).ravel(),
            len(spots) * (bins + 1),
        )
        for step, part in ((0, 1 - share), (1, share))
    )
    return gaussian_filter1d(light.reshape(len(spots), -1)[:, :bins], sigma_m / bin_m, axis=1)


def circle(radius_m, angles):
    turn = np.linspace(0, 2 * np.pi, angles, endpoint=False)
    return radius_m * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])


def sinogram(
    points, radius_m=0.5, angles=180, bin_m=0.0024, far_m=2.4, photons=None, ambient=0.0, falloff=4
):
    """Noise-free light, or counts of so many `photons` over `ambient` times as many others."""
    light = histograms(points, circle(radius_m, angles), bin_m, round(far_m / bin_m), falloff)
    if photons is not None:
        light = photons * (light / light.sum() + ambient / light.size)
        light = np.random.default_rng(1).poisson(light)
    response = Response.gaussian(80)
    return Sinogram(light.astype(np.float32), radius_m, bin_m, 0.0, response, photons is not None)


def wall(side_m, count):
    """Spots [x, y, 3] of a square grid."""
    axis = np.linspace(-side_m / 2, side_m / 2, count)
    return np.stack(np.meshgrid(axis, axis, [0.0], indexing="ij"), axis=-1)[:, :, 0]


def grid(points, side_m=1.0, count=32, bin_m=0.0096, bins=200, photons=None, falloff=4, fixed=None):
    """A whole grid's light, without noise or as counts of so many `photons`."""
    spots = wall(side_m, count)
    light = np.stack(
        [
            histograms(points, row, bin_m, bins, falloff, fixed=fixed)
            for row in spots.transpose(1, 0, 2)
        ]
    )
    if photons is not None:
        light = np.random.default_rng(1).poisson(photons * light / light.sum())
    axis = spots[:, 0, 0]
    return Grid(light.astype(np.float32), axis, axis, bin_m, 0.0, photons is not None, None, fixed)


def dimmed(capture, photons, ambient, wall=1.0, seed=0):
    """A grid or a sinogram as counts: so many of its own a point, over ambient and wall light."""
    ranges, light = capture.ranges_m, capture.values.astype(float)
    tail = wall * (300 * np.exp(-ranges / 0.02) + 2 * np.exp(-ranges / 0.2))
    light = photons * light / light.sum(axis=-1).mean() + ambient / len(ranges) * (1 + tail)
    counts = np.random.default_rng(seed).poisson(light).astype(np.float32)
    return replace(capture, values=counts, is_counts=True)


def front(volume, near_m=0.0, far_m=np.inf):
    """A volume's brightest voxels between two depths, as an image."""
    values = volume.values[(volume.z_m > near_m) & (volume.z_m < far_m)]
    return Image(values.max(axis=0), volume.x_m, volume.y_m, mean_depth(volume, near_m, far_m))


def mean_depth(volume, near_m=0.0, far_m=np.inf):
    """The depth of what is bright between two depths."""
    inside = (volume.z_m > near_m) & (volume.z_m < far_m)
    values = volume.values[inside]
    bright = np.where(values > 0.25 * values.max(), values, 0).sum(axis=(1, 2), dtype=float)
    return float(np.average(volume.z_m[inside], weights=bright))


def blobs(image, level=0.35):
    """Centres [N, 2] of the separate patches that are brighter than `level` of the brightest."""
    numbers, count = label(image.values > level * image.values.max())
    rows, columns = np.array(center_of_mass(image.values, numbers, range(1, count + 1))).T
    x_m = np.interp(columns, np.arange(len(image.x_m)), image.x_m)
    return np.column_stack([x_m, np.interp(rows, np.arange(len(image.y_m)), image.y_m)])


def worst_miss_m(found, wanted):
    """How far the worst served of the `wanted` places is from one that was found."""
    return np.linalg.norm(found[:, None] - np.array(wanted), axis=2).min(axis=0).max()


def record_letter(folder, centre, velocity_m_s=None, duration_s=1.0):
    """Simulate a recording of the F, which passes `centre` half way through. Return its path."""
    start = np.subtract(centre, np.multiply(velocity_m_s or 0, duration_s / 2))
    scene = Path(folder) / "letter.toml"
    scene.write_text(_letter_scene(start.tolist(), velocity_m_s), encoding="utf-8")
    recording = scene.with_suffix(".ptu")
    simulate(Settings().changed({"simulator.scene": str(scene)}), duration_s, recording)
    return recording


def _letter_scene(centre, velocity_m_s):
    x, y = np.meshgrid(np.arange(-0.145, 0.15, 0.01), np.arange(0.195, -0.2, -0.01))
    rows = ["".join(row) for row in np.where(in_letter(x, y), "#", ".")]
    lines = [
        '[[object]]\nshape = "plate"\nsize_m = [0.3, 0.4]',
        f"position_m = {list(centre)}\nphotons = 900\nrows = {rows}",
    ]
    if velocity_m_s is not None:
        end = (centre + 10 * np.array(velocity_m_s)).tolist()
        lines.append(f"route = {{through_m = [{end}], speed_m_s = {np.linalg.norm(velocity_m_s)}}}")
    return "\n".join(lines) + "\n"
