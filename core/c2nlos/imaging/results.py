"""What the reconstructions return."""

from dataclasses import dataclass

import numpy as np

from c2nlos._util.arrays import Floats, Floats32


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
    warnings: tuple[str, ...] = ()  # Why it may not be trusted.

    def summary(self) -> str:
        """Say where the plane is."""
        text = f"Depth {self.depth_m:.3f} m"
        if max(map(abs, self.tilt)) >= 0.005:
            text += f", tilt {self.tilt[0]:z.2f} in x and {self.tilt[1]:z.2f} in y"
        return text if self.time_s is None else f"{text}, at {self.time_s:.2f} s"


@dataclass(frozen=True, eq=False)
class Volume:
    """Brightness as `values[z, y, x]`, in any unit, at voxel centres that ascend evenly."""

    values: Floats32
    x_m: Floats
    y_m: Floats
    z_m: Floats
    warnings: tuple[str, ...] = ()  # Why it may not be trusted.

    @property
    def brightest_m(self) -> tuple[float, float, float]:
        """The x, y and z of the brightest voxel."""
        z, y, x = np.unravel_index(self.values.argmax(), self.values.shape)
        return float(self.x_m[x]), float(self.y_m[y]), float(self.z_m[z])

    def summary(self) -> str:
        """Say where the brightest voxel is."""
        return "Brightest at x {:z.3f}, y {:z.3f}, z {:.3f} m".format(*self.brightest_m)
