"""What the reconstructions return."""

from dataclasses import dataclass

from c2nlos.arrays import Floats, Floats32


@dataclass(frozen=True, eq=False)
class Image:
    """Brightness as `values[y, x]`, in any unit, at pixel centres that ascend from row 0.

    It lies on the plane through the middle of the image at `depth_m`, whose depth grows by
    `tilt[0]` per metre of x and `tilt[1]` per metre of y.
    """

    values: Floats32
    x_m: Floats
    y_m: Floats
    depth_m: float
    tilt: tuple[float, float] = (0.0, 0.0)
    time_s: float | None = None  # When a moving object was where it is shown.


@dataclass(frozen=True, eq=False)
class Volume:
    """Brightness as `values[z, y, x]`, in any unit, at voxel centres that ascend evenly."""

    values: Floats32
    x_m: Floats
    y_m: Floats
    z_m: Floats
