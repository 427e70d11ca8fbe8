"""Move light between range and squared range, in which a confocal scan is a convolution."""

import numpy as np
import scipy.sparse

from c2nlos._util.arrays import Floats, Floats32


def rebin(values: Floats32, edges: Floats) -> Floats32:
    """Sum the last axis between ascending `edges`, where old bin `j` spans j to j + 1."""
    old = values.shape[-1]
    edges = np.clip(edges, 0, old)
    # Between neighbouring cuts, one old bin feeds one new bin.
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    pairs = (np.searchsorted(edges, cuts[:-1], side="right") - 1, cuts[:-1].astype(int))
    shares = scipy.sparse.csr_array(
        (np.diff(cuts).astype(np.float32), pairs), (len(edges) - 1, old)
    )
    rows = values.reshape(-1, old)
    out = np.empty((len(rows), len(edges) - 1), np.float32)
    for start in range(0, len(rows), 128):  # Transposing a block at a time stays in the cache.
        out[start : start + 128] = (shares @ rows[start : start + 128].T).T
    return out.reshape(*values.shape[:-1], -1)


def to_squares(values: Floats32, ranges_m: Floats, edges_m2: Floats) -> Floats32:
    """Rebin histograms, centred on `ranges_m`, between edges of squared range."""
    bin_m = ranges_m[1] - ranges_m[0]
    return rebin(values, (np.sqrt(np.maximum(edges_m2, 0)) - ranges_m[0]) / bin_m + 0.5)


def to_depths(values: Floats32, edges_m2: Floats, z_m: Floats) -> Floats32:
    """Rebin [y, x, squared depth] to the evenly spaced depths `z_m`, as [z, y, x]."""
    step_m = z_m[1] - z_m[0]
    edges_m = np.maximum(np.append(z_m, z_m[-1] + step_m) - step_m / 2, 0)
    rebinned = rebin(values, (edges_m**2 - edges_m2[0]) / (edges_m2[1] - edges_m2[0]))
    return np.ascontiguousarray(rebinned.transpose(2, 0, 1))
