"""Hidden scenes rendered by brute force, as truth that owes nothing to the imaging code."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from c2nlos.response import Response
from c2nlos.sinogram import Sinogram

# Centre x, centre y, width and height of each stroke of a 40 cm F, which no flip or turn keeps.
F_STROKES = ((-0.1, 0, 0.06, 0.4), (0.04, 0.17, 0.22, 0.06), (0.01, 0.01, 0.16, 0.06))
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


def histograms(points, spots, bin_m, bins, falloff=4, sigma_m=SIGMA_M):
    """Light as [spot, bin], with bin j centred on the range j * bin_m."""
    points, spots = np.atleast_2d(points), np.asarray(spots)
    ranges = np.linalg.norm(spots[:, None] - points[None], axis=2)
    below = np.floor(ranges / bin_m).astype(int)
    share = ranges / bin_m - below
    rows = np.arange(len(spots))[:, None] * (bins + 1)
    light = sum(
        np.bincount(
            (rows + np.minimum(below + step, bins)).ravel(),
            (part * ranges**-falloff).ravel(),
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


def letter_scene(centre, velocity_m_s=None, photons=900):
    """A scene file for the simulator: the F about `centre`, or setting off from there."""
    x, y = np.meshgrid(np.arange(-0.145, 0.15, 0.01), np.arange(0.195, -0.2, -0.01))
    rows = ["".join(row) for row in np.where(in_letter(x, y), "#", ".")]
    lines = [
        '[[object]]\nshape = "plate"\nsize_m = [0.3, 0.4]',
        f"position_m = {list(centre)}\nphotons = {photons}\nrows = {rows}",
    ]
    if velocity_m_s is not None:
        end = (centre + 10 * np.array(velocity_m_s)).tolist()
        lines.append(f"route = {{through_m = [{end}], speed_m_s = {np.linalg.norm(velocity_m_s)}}}")
    return "\n".join(lines) + "\n"
