"""Make a 2D image by any method: choose the object, focus on it, and reconstruct."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from c2nlos._arguments import checks_arguments
from c2nlos._util.arrays import Floats32
from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging import trust
from c2nlos.imaging._choice import with_method
from c2nlos.imaging._front_view import front_view
from c2nlos.imaging._options import MAX_PIXELS as MAX_PIXELS, ImageOptions as ImageOptions
from c2nlos.imaging._planes import focus, motion_compensation, radon
from c2nlos.imaging._planes.following import Followed
from c2nlos.imaging._planes.linear import linear_inverse
from c2nlos.imaging._planes.plane import Plane, PlaneModel
from c2nlos.imaging._planes.plane_checks import (
    ROWS,
    Halves,
    explained_share,
    plane_halves,
    smoothed,
)
from c2nlos.imaging._planes.poisson import PoissonFit
from c2nlos.imaging._planes.subject import Subject, choose_subject, row_gains
from c2nlos.imaging.noise import half_difference
from c2nlos.imaging.results import Image
from c2nlos.imaging.views import Views
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

_LINEAR_WEIGHT = 3e-3
_SHELL_M2 = 0.1
_MOST_BLUR = 3.0  # Times what the noise calls for, however large the smoothing.

_log = logging.getLogger(__name__)


_DEFAULTS = ImageOptions()


@checks_arguments
def make_image(
    source: Sinogram | Grid | Followed,
    options: ImageOptions = _DEFAULTS,
    progress: Callable[[float], None] | None = None,
) -> Image:
    """Image the strongest object, or the one nearest to the depth given. Phasor shows them all."""
    report, options = progress or (lambda _: None), with_method(options, source)
    if options.method == "phasor":
        if isinstance(source, Followed):
            raise InputError(
                f"{named('method', 'phasor')} needs a still scene. Use "
                f"{named('method', 'poisson')}, or {named('moving', False)}."
            )
        return front_view(source, options, progress)
    if isinstance(source, Grid):
        raise InputError(f"Only phasor takes a grid. For {options.method}, use load_sinogram.")
    if options.method == "radon":
        source.pattern.require_confocal_circle(named("method", "radon"), named("method", "poisson"))
    views = Views.of(source) if isinstance(source, Sinogram) else source.views
    hint_m = options.sphere_m if isinstance(options.sphere_m, int | float) else options.depth_m
    subject = choose_subject(views, hint_m, options.object)
    if isinstance(source, Followed):
        subject = _steadied(subject, source.anchor)
    report(0.1)
    plane = _focused(subject, options, lambda done: report(0.1 + 0.7 * done))
    report(0.8)
    if options.method == "radon":
        image, halves = _radon_image(source, subject, plane, options)
    else:
        image, halves = _plane_image(subject, _as_asked(plane, options), options)
    scan_m = 2 * source.radius_m
    image, warnings = smoothed(image, halves, min(options.smoothing, _MOST_BLUR), scan_m)
    model = "this plane (it seems to come from near x {:.2f}, y {:.2f}, z {:.2f} m)"
    share = explained_share(subject, plane) if image.values.max() > 0 else 0.0
    warnings += trust.check_fit(share, model.format(*subject.centre_m))
    warnings += trust.check_response(views.response, image.depth_m, scan_m)
    image = trust.warned(image, [*subject.warnings, *warnings, *trust.check_rim(image)])
    report(1.0)
    return replace(image, time_s=source.time_s) if isinstance(source, Followed) else image


def _focused(subject: Subject, options: ImageOptions, report: Callable[[float], None]) -> Plane:
    # A sphere has no tilt to choose.
    tilt = options.tilt or ((0.0, 0.0) if options.depth_m or options.sphere_m else None)
    if options.depth_m is None:
        return focus.autofocus(subject, tilt, report)
    plane = replace(focus.rough_plane(subject), depth_m=options.depth_m, tilt=tilt or (0.0, 0.0))
    plane = replace(focus.framed(subject, _as_asked(plane, options)), depth_m=options.depth_m)
    return focus.climb(PlaneModel(subject, plane, 48, 90), plane, 0.0, optics=True)[1]


def _as_asked(plane: Plane, options: ImageOptions) -> Plane:
    x_m, y_m = options.centre_m or (plane.x_m, plane.y_m)
    plane = plane.reframed(x_m, y_m, options.width_m or plane.width_m)
    return replace(plane, depth_m=options.depth_m or plane.depth_m)


def _steadied(subject: Subject, anchor: int) -> Subject:
    """Correct the track against the image, and the image against the track, in turn."""
    plane = focus.autofocus(subject, (0.0, 0.0))
    for round_ in range(10):
        model = PlaneModel(subject, plane, 48, 180)
        if round_ % 3 == 2:
            plane = focus.climb(model, plane, focus.depth_step_m(subject) / 3, 0.15)[1]
            model.aim(plane)
        fit = PoissonFit(model)
        fit.run(36, smoothing=1)
        image = fit.image.reshape(48, 48)
        subject = motion_compensation.shifted(
            subject, motion_compensation.track_errors(subject, plane, image, anchor)
        )
    return subject


def _plane_image(subject: Subject, plane: Plane, options: ImageOptions) -> tuple[Image, Halves]:
    def solve(model: PlaneModel) -> Floats32:
        if options.method == "linear":
            return linear_inverse(model, _evenly_lit(model), options.smoothing * _LINEAR_WEIGHT)
        fit = PoissonFit(model)
        fit.run(200, options.smoothing)
        return fit.albedo()

    pixels = options.pixels or 128
    halves = plane_halves(PlaneModel(subject, plane, min(pixels, 128), ROWS), solve)
    return plane.image(solve(PlaneModel(subject, plane, pixels))), halves


def _evenly_lit(model: PlaneModel) -> Floats32:
    """Return the scene's light with each row's gain divided out, as least squares needs."""
    fit = PoissonFit(model)
    fit.run(36, smoothing=1)
    gains = np.maximum(fit.gains / fit.gains.mean(), 0.2)
    return np.asarray(model.excess / gains[:, None], np.float32)


def _radon_image(
    source: Sinogram | Followed, subject: Subject, plane: Plane, options: ImageOptions
) -> tuple[Image, Halves]:
    def gathered(counts: Floats32) -> Sinogram:
        part = replace(subject, views=replace(subject.views, counts=counts))
        if isinstance(source, Followed):
            return motion_compensation.as_sinogram(part, source.radius_m)
        return part.sinogram(source.radius_m)

    counts = subject.views.counts
    sinogram = gathered(counts)
    sphere_m, depth_m = _sphere_through(subject, plane)
    if options.sphere_m == "mean":
        band = np.zeros_like(sinogram.values)
        band[:, subject.columns] = sinogram.values[:, subject.columns]
        sphere_m = radon.mean_sphere_m(replace(sinogram, values=band))
    elif options.sphere_m:
        sphere_m = options.sphere_m
    plane = _as_asked(plane, options)
    _log.info("Imaging the sphere of radius %.3f m.", sphere_m)
    gains = row_gains(
        (sinogram.values * sinogram.ranges_m.astype(np.float32) ** 4)[:, subject.columns]
    )
    x_m, y_m = plane.axes(options.pixels or 360)

    def solve(light: Sinogram) -> Floats32:
        light = replace(light, values=light.values / gains[:, None])
        if options.undistort:
            return radon.undistorted(light, sphere_m, depth_m, x_m, y_m, options.ram_lak)
        return radon.inverse_radon(light, sphere_m, x_m, y_m, options.ram_lak)

    values, half = solve(sinogram), solve(gathered(counts + half_difference(counts)))
    if options.sphere_m:
        depth_m = math.sqrt(max(sphere_m**2 - plane.x_m**2 - plane.y_m**2, 0))
    return Image(values, x_m, y_m, options.depth_m or depth_m), (half, 2 * values - half)


def _sphere_through(subject: Subject, plane: Plane) -> tuple[float, float]:
    """Return the radius and depth of the thin shell that holds most of what is on the plane."""
    image = focus.quick_image(subject, plane)
    x_m, y_m = np.meshgrid(*plane.axes(len(image)))
    z_m = plane.depth_at(x_m, y_m).ravel()
    squares = (x_m**2 + y_m**2).ravel() + z_m**2
    weights = image.ravel().astype(np.float64) ** 2 + 1e-30
    shells = np.abs(squares - np.linspace(squares.min(), squares.max(), 100)[:, None]) < _SHELL_M2
    weights *= shells[np.argmax(shells @ weights)]
    return math.sqrt(np.average(squares, weights=weights)), float(np.average(z_m, weights=weights))
