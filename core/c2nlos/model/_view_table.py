"""Where photons come from: a table of views, each a laser spot and a detector spot in 3D.

A scan gives such a table at any steps of angle (`ScanPattern.views`). An array, several detectors
and a scattered scan are such tables as they stand. The wall need not be flat, but it should lie
near z = 0, with the hidden scene at z > 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from c2nlos._util.arrays import Floats, Ints
from c2nlos.model.paths import half_path_m


@dataclass(frozen=True, eq=False)
class ViewTable:
    """In view `i`, light leaves the wall at `laser_m[i]` and returns to it at `detector_m[i]`.

    Tables with the same spots are equal. The arrays must not be changed.
    """

    laser_m: Floats  # [view, 3]
    detector_m: Floats  # [view, 3]

    @classmethod
    def joined(cls, tables: Sequence["ViewTable"]) -> "ViewTable":
        """Return the views of these tables, one table after another."""
        return cls(*np.concatenate([table.spots_m for table in tables], axis=1))

    def __len__(self) -> int:
        return len(self.laser_m)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ViewTable) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> bytes:
        return np.asarray(np.add(self.spots_m, 0.0), float).tobytes()  # Adding 0 turns -0 into 0.

    @property
    def spots_m(self) -> tuple[Floats, Floats]:
        """The laser's spots and the detector's."""
        return self.laser_m, self.detector_m

    @property
    def scanned_m(self) -> Floats:
        """The laser's spots or the detector's, whichever spread more widely."""
        return max(self.spots_m, key=lambda spots_m: np.ptp(spots_m, axis=0).max())

    @cached_property
    def is_confocal(self) -> bool:
        """Whether the two spots coincide in every view."""
        return np.array_equal(self.laser_m, self.detector_m)

    @cached_property
    def is_flat(self) -> bool:
        """Whether every spot lies in the plane z = 0."""
        return not (self.laser_m[:, 2].any() or self.detector_m[:, 2].any())

    @cached_property
    def midpoints_m(self) -> Floats:
        """[view, 3] Midway between the two spots. A distant point's range is measured from here."""
        return (self.laser_m + self.detector_m) / 2

    @property
    def half_baselines_m(self) -> Floats:
        """[view, 3] The step from each midpoint to the laser's spot."""
        return (self.laser_m - self.detector_m) / 2

    @cached_property
    def centre_m(self) -> Floats:
        """Mean x, y and z of the midpoints."""
        return np.asarray(self.midpoints_m.mean(axis=0).round(9))

    @cached_property
    def aperture_m(self) -> Floats:
        """The 2 x 2 matrix that maps a unit circle to the midpoints' covariance in x and y.

        Parallax, and so accuracy along the wall, is in proportion to it. It is the radius on a
        confocal circle, and half of that with a fixed detector.
        """
        values, vectors = np.linalg.eigh(2 * np.cov(self.midpoints_m[:, :2].T, bias=True))
        return np.asarray(((vectors * np.sqrt(np.maximum(values, 1e-8))) @ vectors.T).round(9))

    @cached_property
    def mean_aperture_m(self) -> float:
        """RMS distance of the midpoints from their centre, in x and y."""
        return math.sqrt((self.aperture_m**2).sum() / 2)

    @property
    def reach_m(self) -> float:
        """The longest range of the origin. No point's range exceeds its distance by more."""
        return float(np.linalg.norm(self.spots_m, axis=-1).mean(axis=0).max())

    def ranges_m(self, point_m: ArrayLike) -> Floats:
        """Return a point's range in each view: half the path from spot to spot by way of it."""
        return half_path_m(point_m, self.laser_m, self.detector_m)

    def take(self, views: NDArray[np.intp]) -> "ViewTable":
        """Return these views, in this order."""
        return ViewTable(self.laser_m[views], self.detector_m[views])

    def shifted(self, by_m: ArrayLike) -> "ViewTable":
        """Return the table with every spot moved by this x, y and z."""
        return ViewTable(np.add(self.laser_m, by_m), np.add(self.detector_m, by_m))

    def averaged(self, groups: int) -> "ViewTable":
        """Return the mean view of each of `groups` equal runs of consecutive views."""
        return ViewTable(*(spots_m.reshape(groups, -1, 3).mean(axis=1) for spots_m in self.spots_m))

    def compact_order(self) -> Ints:
        """Return an order in which any run of consecutive views lies close together on the wall.

        The search and the fit average over such runs. It is the order of a k-d tree's leaves.
        """
        return _tree_order(self.midpoints_m)

    def turns(self, view: Ints, within: Floats) -> Floats:
        """Return the `Frame.turn` of photons from these views: each view has an equal interval.

        `within` places each photon in its interval. It should cover 0 to 1 evenly.
        """
        # The margins keep rounding to single precision from moving a photon to the next view.
        return np.minimum((view + 0.01 + 0.98 * within) / len(self), 0.9999999)


def _tree_order(points_m: Floats) -> Ints:
    if len(points_m) < 2:
        return np.arange(len(points_m))
    order = np.argsort(points_m[:, np.ptp(points_m, axis=0).argmax()], kind="stable")
    return np.concatenate([half[_tree_order(points_m[half])] for half in np.array_split(order, 2)])
