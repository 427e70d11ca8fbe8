"""What the reconstructions return."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from c2nlos._util.arrays import Floats, Floats32
from c2nlos.files.kinds import FIGURE_SUFFIXES, Layout
from c2nlos.files.output import HDF5_SUFFIXES, File, write_arrays
from c2nlos.files.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_VERSION = 1

_VERSION_KEY = "c2nlos_result_version"
LAYOUTS = (
    Layout(
        "image", (_VERSION_KEY, "image"), ("x_m", "y_m", "depth_m", "tilt", "time_s", "warnings")
    ),
    Layout("volume", (_VERSION_KEY, "volume"), ("x_m", "y_m", "z_m", "warnings")),
)


class _Reconstruction(Result):
    """Indexing gives the arrays of its file, as in `image["x_m"]`."""

    suffixes = (".npz", ".mat", *HDF5_SUFFIXES, *FIGURE_SUFFIXES)

    values: Floats32
    warnings: tuple[str, ...]

    @abstractmethod
    def summary(self) -> str:
        """Say in a few words what was found."""

    @abstractmethod
    def _arrays(self) -> dict[str, Any]: ...

    def __getitem__(self, name: str) -> Any:
        return self._arrays()[name]

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.values.shape))
        return f"<{type(self).__name__} of {size}. {self.summary()}>"

    def _write(self, path: Path, suffix: str) -> None:
        warned = {"warnings": "\n".join(self.warnings)} if self.warnings else {}
        layout = next(each for each in LAYOUTS if each.kind == self.kind)
        write_arrays(path, layout.checked({_VERSION_KEY: RESULT_VERSION} | self._arrays() | warned))

    def _columns(self) -> Mapping[str, Any]:
        names = ("z_m", "y_m", "x_m")[-self.values.ndim :]
        places = np.meshgrid(*(self[name] for name in names), indexing="ij")
        columns = {name: place.ravel() for name, place in zip(names, places, strict=True)}
        return dict(sorted(columns.items())) | {"brightness": self.values.ravel()}


@dataclass(frozen=True, eq=False, repr=False)
class Image(_Reconstruction):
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
    title: str = ""
    inputs: tuple[File, ...] = ()

    kind = "image"

    def _arrays(self) -> dict[str, Any]:
        plane = {"x_m": self.x_m, "y_m": self.y_m, "depth_m": self.depth_m, "tilt": self.tilt}
        when = {} if self.time_s is None else {"time_s": self.time_s}
        return {"image": self.values, **plane, **when}

    def _figure(self) -> "Figure":
        from c2nlos.imaging.pictures import image_figure

        return image_figure(self, self.title)

    def summary(self) -> str:
        """Say where the plane is."""
        text = f"Depth {self.depth_m:.3f} m"
        if max(map(abs, self.tilt)) >= 0.005:
            text += f", tilt {self.tilt[0]:z.2f} in x and {self.tilt[1]:z.2f} in y"
        return text if self.time_s is None else f"{text}, at {self.time_s:.2f} s"


@dataclass(frozen=True, eq=False, repr=False)
class Volume(_Reconstruction):
    """Brightness as `values[z, y, x]`, in any unit, at voxel centres that ascend evenly."""

    values: Floats32
    x_m: Floats
    y_m: Floats
    z_m: Floats
    warnings: tuple[str, ...] = ()  # Why it may not be trusted.
    title: str = ""
    inputs: tuple[File, ...] = ()

    kind = "volume"

    def _arrays(self) -> dict[str, Any]:
        return {"volume": self.values, "x_m": self.x_m, "y_m": self.y_m, "z_m": self.z_m}

    def _figure(self) -> "Figure":
        from c2nlos.imaging.pictures import volume_figure

        return volume_figure(self, self.title)

    @property
    def brightest_m(self) -> tuple[float, float, float]:
        """The x, y and z of the brightest voxel."""
        z, y, x = np.unravel_index(self.values.argmax(), self.values.shape)
        return float(self.x_m[x]), float(self.y_m[y]), float(self.z_m[z])

    def summary(self) -> str:
        """Say where the brightest voxel is."""
        return "Brightest at x {:z.3f}, y {:z.3f}, z {:.3f} m".format(*self.brightest_m)
