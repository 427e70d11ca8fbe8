"""Measure from a set of histograms what one photon is worth in them.

Files hold counts, counts per second, sums on a pedestal, or differences from a background. Every
test of significance needs photons, and whole numbers are no proof of those. The noise tells, as
values of `offset + gain * photons` have a variance of `gain * (mean - offset)`.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._util.arrays import Floats
from c2nlos.model.histogram_sequence import HistogramSequence, is_whole

# A sequence is judged by its first frames, so that no result depends on much later ones. They are
# enough to hold so many values, within these limits.
_FIRST_VALUES, _FEWEST_FRAMES, _MOST_FRAMES = 2**14, 8, 64
_MOST_VALUES = 2**22  # Of large frames, fewer are taken.
_GROUPS = 16  # Neighbouring points are summed in this many groups, as they may share their noise.
_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])  # Over four bins, these cancel a level and a slope.
_OUTLIER_VARIANCES = 30.0  # A rougher stretch holds an edge of the light, and not only noise.
_POISSON_TOLERANCE = 0.15  # Dead time and uneven bins change a true count's variance this much.
_FEWEST_LIT = 100  # Blocks with light, in histograms that are mostly dark.
_FINEST_STEP = 1e-7  # The least gain, as a share of the brightest block.
_BRIGHT_QUANTILE, _FEWEST_BRIGHT = 0.8, 30
_MOST_PEDESTAL = 9.0  # Photons in a bin: enough for Poisson noise to pass for Gaussian.


@dataclass(frozen=True, eq=False)
class PhotonScale:
    """A value is `offsets[point] + gain * photons`."""

    gain: float
    offsets: Floats

    @property
    def is_photons(self) -> bool:
        """Whether the values are photons as they stand."""
        return self.gain == 1 and not self.offsets.any()

    def photons(self, values: NDArray[Any]) -> Floats:
        """Turn `values[..., point, bin]` into photons. Noise can leave a few of them negative."""
        photons: Floats = values - self.offsets[:, None]
        photons /= self.gain
        return photons


def first_frames(sequence: HistogramSequence) -> NDArray[Any]:
    """Return the values by [frame, point, bin] from which a sequence's noise is measured."""
    wanted = max(_FIRST_VALUES // int(sequence.valid.sum()), _FEWEST_FRAMES)
    count = min(wanted, _MOST_FRAMES, max(_MOST_VALUES // sequence.valid.size, 1))
    return np.array(list(itertools.islice(sequence.counts, count)))


def are_photons(values: NDArray[Any]) -> bool:
    """Whether whole `values[*point, bin]` have the noise of photons, judged by the middle ones."""
    reach = max(_MOST_VALUES // 8 // values[0].size, 1)
    rows = values[max(len(values) // 2 - reach, 0) :][: 2 * reach].reshape(-1, values.shape[-1])
    return measure_scale(rows[None], np.ones(rows.shape, bool)).is_photons


def measure_scale(values: NDArray[Any], measured: NDArray[np.bool_]) -> PhotonScale:
    """Return the scale on which `values[frame, point, bin]` have the noise of photon counts.

    Only the bins in `measured[point, bin]` are read. Neighbours on the wall should be neighbours
    in the array. Whole numbers whose variance equals their mean are photons as they stand.

    Otherwise the scale is a line through the variance of the dimmer bins, in a plot of variance
    against mean (a photon transfer curve). It reaches zero at each point's lowest value, which is
    exact if some bin is empty. If the brighter bins are quieter than that line allows, as after a
    background was taken off, it goes through those instead. Either way it errs towards too much
    noise in bright bins. Values without noise, as from a renderer, count as very many photons.
    """
    lowest = np.where(measured, values.min(axis=0), np.inf).min(axis=1).astype(np.float64)
    is_live = measured.any(axis=1)
    lowest[~is_live] = np.median(lowest[is_live]) if is_live.any() else 0.0
    blocks = _blocks(values, measured, lowest)
    least_gain = _FINEST_STEP * float(blocks[1].max(initial=0))
    is_lit = blocks[1] > 0
    if is_lit.sum() <= min(_FEWEST_LIT, len(is_lit) / 2):
        # With so little ambient light, roughness is the objects' own shape. All that is known is
        # that the smallest step above darkness holds a photon or more.
        steps = (values - lowest[:, None])[:, measured]
        gain = float(steps[steps > 0].min()) if steps.any() else 1.0
        return PhotonScale(max(gain, least_gain), lowest)
    blocks = blocks[:, is_lit]
    squares, heights, _, _ = blocks
    middle = np.median(heights) * (1 + 1e-6)
    # The dim blocks are the lower half, and those above it that noise alone has raised.
    is_dim = heights <= middle + 2 * math.sqrt(np.median(squares[heights <= middle]))
    for _ in range(2):
        ratio = squares[is_dim].sum() / heights[is_dim].sum()
        is_dim &= squares <= _OUTLIER_VARIANCES * ratio * heights
    variance, height, base, bins = blocks[:, is_dim].mean(axis=1).tolist()
    tolerance = math.exp(_POISSON_TOLERANCE + 3 * math.sqrt(3 / is_dim.sum()))
    is_poisson = variance / tolerance < height + base < variance * tolerance
    if is_poisson and is_whole(values[:, measured]):
        return PhotonScale(1.0, np.zeros_like(lowest))

    gain = max(variance / height, least_gain)
    is_bright = heights > np.quantile(heights, _BRIGHT_QUANTILE)
    if gain > least_gain and is_bright.sum() > _FEWEST_BRIGHT:
        most = squares[is_bright].mean() + 3 * squares[is_bright].std() / math.sqrt(is_bright.sum())
        slope = (most - variance) / (heights[is_bright].mean() - height)
        gain = min(gain, max(slope, math.sqrt(variance / bins / _MOST_PEDESTAL)))
        lowest = lowest - (variance / gain - height) / bins
    return PhotonScale(float(gain), lowest)


def _blocks(values: NDArray[Any], measured: NDArray[np.bool_], lowest: Floats) -> Floats:
    """Sum blocks of four bins, two frames and neighbouring points, where they were measured.

    The four rows hold each block's squared noise, its height above `lowest[point]`, the sum of
    `lowest` in it, and its number of values. The noise is a sum with signs that cancel still and
    smooth light. For Poisson counts its square has the block's total as its expectation, whatever
    that total is, so choosing blocks by their height adds no bias.
    """
    size, blocks = len(_SIGNS), values.shape[2] // len(_SIGNS)
    groups = np.array_split(np.arange(len(measured)), min(_GROUPS, len(measured)))
    sums = np.zeros((4, len(values), len(groups), blocks))
    for k, points in enumerate(groups):
        shape, own = (len(points), blocks, size), lowest[points, None]
        is_read = measured[points, : blocks * size].reshape(shape).all(axis=2)
        above = (values[:, points, : blocks * size] - own).reshape(len(values), *shape)
        for row, each in enumerate((above @ _SIGNS, above.sum(axis=3), size * own, size)):
            sums[row, :, k] = np.where(is_read, each, 0).sum(axis=-2)
    if (changes := np.diff(sums[0], axis=0)).any():  # Otherwise all the frames are one.
        sums = sums[:, 1:] + sums[:, :-1]
        sums[0] = changes
    sums[0] **= 2
    return np.asarray(sums[:, sums[3] > 0])
