"""The options of `image` and `volume`, apart from the methods, which are slow to import."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from c2nlos._arguments import checks_arguments
from c2nlos._options import Options, option, options_of, require_within
from c2nlos._util.wording import all_named, named
from c2nlos.errors import InputError

MAX_PIXELS = 1024
SHALLOWEST_M = 0.05

ImageMethod = Literal["auto", "poisson", "radon", "linear", "phasor"]
VolumeMethod = Literal["auto", "admm", "lct", "fk", "phasor"]

_VIEW = "Focus and frame"
_RADON = "Radon only"
_ADMM = "ADMM only"
_FRAMED = "ADMM and phasor"
_DEPTHS_M = (SHALLOWEST_M, 20)
_ADMM_ONLY = ("sparsity", "iterations", "plain")
_FRAME = ("width_m", "pixels")
_UNUSED = {
    "auto": (),
    "admm": ("wavelength_m",),
    "lct": ("wavelength_m", *_ADMM_ONLY, *_FRAME),
    "fk": ("wavelength_m", *_ADMM_ONLY, *_FRAME),
    "phasor": _ADMM_ONLY,
}


@checks_arguments
@dataclass(frozen=True)
class ImageOptions(Options):
    """How to make an image. Whatever is None is found from the data."""

    FOR_ONE_CIRCLE: ClassVar[ImageMethod] = "poisson"

    method: ImageMethod = option(
        "auto", "poisson, radon, linear or phasor. auto chooses one that suits the capture.", "NAME"
    )
    depth_m: float | None = option(
        None,
        "Focus the middle of the image here. The plane is then level, unless a tilt is given.",
        "M", _DEPTHS_M, "metres", _VIEW,
    )  # fmt: skip
    tilt: tuple[float, float] | None = option(
        None, "Metres of depth per metre of x and y.", "X Y", (-2, 2), "metres per metre", _VIEW
    )
    centre_m: tuple[float, float] | None = option(
        None, "Middle of the image, in metres.", "X Y", (-20, 20), "metres", _VIEW
    )
    width_m: float | None = option(None, "Side of the image.", "M", (0.02, 20), "metres", _VIEW)
    pixels: int | None = option(None, "Along each side: 128, or 360 for radon.", "N", panel=_VIEW)
    smoothing: float = option(
        1.0, "Scales the regularization and the blur; 0 is none.", "K", (0, 1000)
    )
    sphere_m: float | Literal["mean"] | None = option(
        None, "Radius in focus; mean is the paper's rule.", "M|mean", _DEPTHS_M, "metres", _RADON
    )
    ram_lak: bool = option(False, "Filter the projections.", panel=_RADON)
    undistort: bool = option(False, "Straighten a large plane.", panel=_RADON)
    object: int | None = option(None, "Which object to image; 1 is the strongest.", "N", (1, 100))

    def __post_init__(self) -> None:
        super().__post_init__()
        is_radon = self.method == "radon"
        require_within(named("pixels"), self.pixels, 8, MAX_PIXELS if is_radon else 512, "")
        if not is_radon and (self.sphere_m or self.ram_lak or self.undistort):
            raise InputError(
                f"{all_named('sphere_m', 'ram_lak', 'undistort')} need {named('method', 'radon')}."
            )
        if self.sphere_m and self.depth_m:
            raise InputError(
                f"{all_named('sphere_m', 'depth_m')} both set the focus. Give one of them."
            )
        if self.method == "phasor" and self._needs_autofocus():
            raise InputError(
                f"{named('method', 'phasor')} shows every object at once. To see one plane, give "
                f"{named('depth_m')}, with or without {named('tilt')}, and no {named('object')}."
            )

    def implied_method(self) -> ImageMethod:
        """Return the method named, or the only one that the other options suit, or `auto`."""
        return "poisson" if self.method == "auto" and self._needs_autofocus() else self.method

    def _needs_autofocus(self) -> bool:
        return self.object is not None or (self.tilt is not None and self.depth_m is None)


@checks_arguments
@dataclass(frozen=True)
class VolumeOptions(Options):
    """How to make a volume. Whatever is None is left to the method."""

    FOR_ONE_CIRCLE: ClassVar[VolumeMethod] = "admm"

    method: VolumeMethod = option(
        "auto",
        "admm takes one circle, lct and fk a full grid, and phasor any wall points. auto chooses.",
    )
    far_m: float | None = option(
        None, "Greatest depth. Unset, it is just behind the last light.", "M", (0.15, 20), "metres"
    )
    depths: int = option(512, "Most voxels along z.", "N", (16, 1024))
    smoothing: float | None = option(
        None, "Scales the smoothing that the noise sets.", "K", (0, 1000)
    )
    sparsity: float | None = option(
        None, "Scales the pull towards emptiness.", "K", (0, 20), panel=_ADMM
    )
    iterations: int | None = option(
        None, "Steps of the solver: 100.", "N", (1, 10_000), panel=_ADMM
    )
    width_m: float | None = option(
        None, "Side of the volume, about the origin.", "M", (0.05, 20), "metres", _FRAMED
    )
    pixels: int | None = option(
        None, "Voxels along x and y: 64, or up to 128 for phasor.", "N", (8, 192), panel=_FRAMED
    )
    plain: bool = option(
        False, "As in the paper: do not start from the plane in focus.", panel=_ADMM
    )
    near_m: float | None = option(None, "Least depth.", "M", (0, 20), "metres")
    wavelength_m: float | None = option(
        None, "Of phasor's wave, along the path. Unset, the data decide.", "M", (0.005, 5), "metres"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.near_m and self.far_m and self.near_m > self.far_m - 0.02:
            raise InputError(
                f"{named('near_m')} should be at least 0.02 m less than {named('far_m')}."
            )
        if self.wavelength_m and self.smoothing is not None:
            raise InputError(
                f"{all_named('wavelength_m', 'smoothing')} both set the blur. Give one of them."
            )
        method = self.implied_method()
        for name in _UNUSED[method]:
            if name in self.given():
                raise InputError(
                    f"{named('method', method)} has no use for {named(name)}. Leave it out."
                )

    def implied_method(self) -> VolumeMethod:
        """Return the method named, or the only one that the other options suit, or `auto`."""
        if self.method != "auto":
            return self.method
        if self.given().keys() & _ADMM_ONLY:
            return "admm"
        return "phasor" if self.wavelength_m else "auto"

    def given(self) -> dict[str, object]:
        """Return the options that are not left to the method."""
        values = {name: getattr(self, name) for name in options_of(VolumeOptions)}
        return {
            name: each for name, each in values.items() if each is not None and each is not False
        }
