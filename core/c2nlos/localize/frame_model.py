"""Turn frames into mixtures that hold their background, and keep that background up to date."""

from collections.abc import Sequence

import numpy as np

from c2nlos._room.ambient import Ambient, Profile
from c2nlos._room.at_photons import Events, Unexplained, room_at_photons
from c2nlos._room.background import BIN_M, Background
from c2nlos._room.clutter import ArrayDetail
from c2nlos._room.span import range_span_m as range_span_m
from c2nlos._util.arrays import Floats, Floats32
from c2nlos._util.jit import compiled
from c2nlos._util.renamed import old_name_of
from c2nlos.localize.bands import Bands
from c2nlos.localize.mixture import Curve, Mixture
from c2nlos.localize.model_error import LEAST_ERROR
from c2nlos.localize.photons import Photons
from c2nlos.localize.tuning import TUNING, Tuning
from c2nlos.model.frame import SECTORS, Frame
from c2nlos.model.room_light import RoomLight
from c2nlos.settings.search import Search

_FIRST_FRAMES = 8  # Until then the background is refitted in every frame.
_FIRST_ROUNDS = 6  # Of EM, which tells an even level from the clutter in the first frame.
_REFRESH_FRAMES = 16
_MEMORY_FRAMES = 96
_CHANGED = 1.5  # A background this much brighter or dimmer than remembered is learned afresh.


class FrameModel:
    """The background of a run of frames on one scan: ambient light, and the clutter of `room`."""

    def __init__(
        self, search: Search, frame: Frame, background: Background | None, tuning: Tuning = TUNING
    ) -> None:
        near_m, far_m = range_span_m(search, frame.pattern)
        near_m = max(near_m, frame.near_m)
        profile: Profile = "falling"
        detail, self._captured = None, None
        if frame.pattern.array is not None:
            # An array's clutter is exact enough to hold the wall's tail as well.
            profile = "even" if background or search.learn_background else "floored"
            opens_m, ends_m = np.median([frame.opens_m, frame.far_m], axis=1).tolist()
            open_m = max(opens_m, near_m), min(ends_m, far_m)
            detail = ArrayDetail(len(frame.pattern.array), frame.response.fwhm_m / 2, open_m)
            if background is not None:  # Keep the densities of its even light and of its clutter.
                per_count = len(background.counts) / BIN_M / background.revolutions
                self._captured = np.multiply(detail.even_level(background.counts), per_count)
        self._ambient = Ambient(
            near_m, max(far_m, near_m + 0.1), detectors=frame.pattern.detectors, profile=profile
        )
        self.room = room_at_photons(
            background,
            search.learn_background,
            (near_m, far_m),
            tuning.room_memory_s,
            frame.pattern.detectors,
            detail,
        )
        self._most_photons = search.max_photons
        self._learnt_with: tuple[float, ...] | None = None  # The detectors' `Frame.brightness`.
        self._frames = 0
        self._gain = 1.0
        self.thinned = 0  # In the last frame.

    def mixture(self, frame: Frame, bands: Bands) -> Mixture:
        """Take a frame's photons, with the background as it was last learned."""
        photons, smooth, clutter = self.read(frame)
        return Mixture(photons, bands, smooth, self.ambient_median * photons.exposure, clutter)

    def read(self, frame: Frame) -> tuple[Photons, Floats, Floats | None]:
        """Return a frame's photons, and the density of the background and of clutter at each."""
        ambient = self._ambient
        turn, range_m = np.empty_like(frame.turn), np.empty_like(frame.range_m)
        count = _within(frame.place, frame.range_m, ambient.near_m, ambient.far_m, turn, range_m)
        turn, range_m, exposure = turn[:count], range_m[:count], 1.0
        self.thinned = max(0, count - self._most_photons)
        if self.thinned:
            # Photons are kept at even steps in order of arrival, which favours no range.
            exposure = self._most_photons / count
            kept = (np.arange(self._most_photons) / exposure).astype(np.intp)
            turn, range_m = turn.take(kept), range_m.take(kept)
        self._kept = Events(turn, range_m)
        scan_s = frame.period_s if frame.pattern.array is None else 0.0
        photons = Photons.in_turn(
            frame.pattern, turn, range_m, frame.start_angle_rad, scan_s, exposure, frame.brightness
        )
        self._cells = ambient.cells(photons)
        if (clutter := self.room.expected(self._kept)) is not None:
            clutter = clutter * exposure

        if frame.brightness != self._learnt_with:  # At first, and when a detector goes or comes.
            self._learnt_with, self._frames, self._gain = frame.brightness, 0, 1.0
            self._first_estimate(frame, photons, clutter)
        density = ambient.density(self._cells)
        return photons, density * exposure if self.thinned else density, clutter

    def _first_estimate(self, frame: Frame, photons: Photons, clutter: Floats | None) -> None:
        """Fit the ambient light to one frame. An even level is told from the clutter by EM."""
        ambient, share = self._ambient, None
        for _ in range(_FIRST_ROUNDS if ambient.profile == "even" else 1):
            ambient.fade(0.0)
            ambient.learn(photons, self._cells, share)
            ambient.refresh(*_open_span_m(frame))
            if clutter is not None:
                smooth = ambient.density(self._cells) * photons.exposure
                share = smooth / (smooth + clutter)
        ambient.fade(0.0)

    @property
    def ambient_median(self) -> float:
        """The background's usual density, per turn and metre."""
        return self._ambient.median

    def adjust(self, mixture: Mixture) -> None:
        """Scale the background to this frame, once the objects expected are in the mixture."""
        if self._frames:
            self._gain = self._ambient.rescale(mixture.photons, mixture.ambient, mixture.total)
            mixture.ambient_median *= self._gain
        if self._captured is not None:
            # A large object shades the clutter. As far as that could explain a fall in the ambient
            # light, the fall is undone, or the ranges outside the shadow would look like an object.
            even, clutter = self._captured * mixture.photons.exposure
            shade = (even - mixture.ambient).clip(0, LEAST_ERROR * clutter)
            mixture.set_ambient(mixture.ambient + shade)

    @property
    def is_ready(self) -> bool:
        """Whether enough is known of the room to look for objects in it."""
        return self.room.is_ready

    def room_light(self) -> RoomLight | None:
        """Return the clutter as a picture, if there is any."""
        return self.room.picture()

    def learn(self, frame: Frame, mixture: Mixture, moving: Sequence[Curve] = ()) -> None:
        """Remember the photons that the finished mixture leaves to the background.

        A room that is being learnt is given every photon except those of the `moving` curves.
        """
        if self.room.is_learning:
            theirs = sum(curve.density for curve in moving if curve in mixture.curves)
            weights = (1 - theirs / mixture.total).clip(0) / mixture.photons.exposure
            self.room.learn(frame, Unexplained(self._kept, weights))
        ambient = self._ambient
        changed = not 1 / _CHANGED < self._gain < _CHANGED
        if changed or self._frames < _FIRST_FRAMES:
            ambient.fade(0.7)
        ambient.learn(mixture.photons, self._cells, mixture.ambient / mixture.total)
        self._frames += 1
        if changed or self._frames < _FIRST_FRAMES or self._frames % _REFRESH_FRAMES == 0:
            ambient.refresh(*_open_span_m(frame))
            ambient.fade(1 - _REFRESH_FRAMES / _MEMORY_FRAMES)

    typical = old_name_of("ambient_median")


@compiled
def _within(
    turn: Floats32,
    range_m: Floats32,
    near_m: float,
    far_m: float,
    kept_turn: Floats32,
    kept_range_m: Floats32,
) -> int:
    """Keep the photons between two ranges, and return how many."""
    kept = 0
    for i in range(len(turn)):
        kept_turn[kept], kept_range_m[kept] = turn[i], range_m[i]
        kept += (range_m[i] > near_m) & (range_m[i] < far_m)
    return kept


def _open_span_m(frame: Frame) -> tuple[Floats32, Floats32 | None]:
    """Return where the window ends, and where a gate opens, from angle 0 on."""
    sectors = (np.arange(SECTORS) - round(frame.start_angle_rad / (2 * np.pi) * SECTORS)) % SECTORS
    sectors = np.add.outer(np.arange(0, len(frame.far_m), SECTORS), sectors).ravel()
    return frame.far_m[sectors], None if frame.gate_m is None else frame.gate_m[sectors]
