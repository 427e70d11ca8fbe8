"""One picture of an animation: the sinogram beside the plan of the room."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from c2nlos._util import palette
from c2nlos.files.figures import ignoring_missing_letters, look_from
from c2nlos.model._events import ZoneState
from c2nlos.model._viewpoints import ABOVE
from c2nlos.model.frame import Frame
from c2nlos.model.paths import half_path_m
from c2nlos.model.sinogram import bin_frames
from c2nlos.model.track import Track
from c2nlos.rig import _floor_plan as floor
from c2nlos.rig._floor_plan import Caption, FloorPlan, Shape
from c2nlos.settings import Settings
from c2nlos.settings._zones import Zone

SIZE_PX = (800, 400)

_DPI = 72  # A point is then a pixel.
_ANGLES, _RANGES = 60, 80
_SHADES = colormaps["magma"].resampled(12)  # More shades would make a GIF much larger.
_TRAIL_S = 3.0
_WORDS: dict[str, Any] = {"color": palette.MUTED, "fontsize": 11, "parse_math": False}
_TURN = np.linspace(0, 2 * np.pi, 61)


def gif_colours() -> list[int]:
    """List a palette that holds the sinogram's shades, and each colour fading into the ground."""
    ground, shadow = np.array(to_rgb(palette.PANEL)), np.array(to_rgb(floor.SHADOW))
    inks = [*palette.TRACKS, palette.TEXT, palette.MUTED, palette.LASER, palette.ZONE, floor.SHADOW]
    fades = [
        under + opacity * (np.array(to_rgb(ink)) - under)
        for under in (ground, ground + floor.SHADOW_OPACITY * (shadow - ground))
        for ink in inks
        for opacity in (0, 0.08, 0.16, 0.25, 0.35, 0.45, 0.6, 0.8, 1)
    ]
    colours = np.vstack([_SHADES(np.arange(_SHADES.N))[:, :3], fades])
    return [round(255 * value) for value in colours.ravel()]


class AnimationFigure:
    """Draws the axes and the plan once, and then only what changes from picture to picture."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._plan: FloorPlan | None = None
        self._colours: dict[int, str] = {}
        self._recent: deque[tuple[float, Sequence[Track]]] = deque()
        self._white = 0.0
        self._canvas: Any = None  # Matplotlib gives its methods no types.

    def draw(
        self,
        frames: Sequence[Frame],
        tracks: Sequence[Track],
        zones: Sequence[Zone],
        states: Sequence[ZoneState],
    ) -> Image.Image:
        """Draw the photons of `frames`, and the tracks and zones as they were in the last one."""
        last, settings = frames[-1], self._settings
        plan = FloorPlan(settings.search, last.pattern, settings.wall, settings.corner)
        if plan != self._plan:
            self._begin(plan)
        self._remember(last.time_s, tracks)
        parts = [*floor.zone_drawing(zones, states), *self._tracks(tracks, plan)]
        changing = [*self._sinogram(frames, tracks), *_paint(self._above, parts)]
        changing.append(self._canvas.figure.text(0.015, 0.025, f"{last.time_s:.1f} s", **_WORDS))
        self._canvas.restore_region(self._still)
        with ignoring_missing_letters():
            for artist in changing:
                self._canvas.figure.draw_artist(artist)
                artist.remove()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _begin(self, plan: FloorPlan) -> None:
        self._plan = plan
        figure = Figure((SIZE_PX[0] / _DPI, SIZE_PX[1] / _DPI), _DPI, facecolor=palette.PANEL)
        self._canvas = FigureCanvasAgg(figure)
        self._photons = figure.add_axes((0.06, 0.11, 0.375, 0.8))
        self._above = figure.add_axes((0.5, 0.11, 0.49, 0.8))
        near_m, far_m = plan.search.z_m
        self._ranges_m = near_m, float(np.hypot(far_m, plan.pattern.radius_m))
        self._photons.set(xlim=(0, 360), ylim=self._ranges_m, xticks=range(0, 361, 90))
        self._photons.set(xlabel="Angle of the scan (°)", ylabel="Range (m)")
        if plan.pattern.detector_points_m:  # A histogram sequence has wall points, and no scan.
            self._photons.set(xlabel="Each wall point in turn", xticks=[])
        _paint(self._above, plan.drawing())
        (left, right), (near, far) = np.add(plan.bounds_m, (-0.3, 0.3))
        self._above.set(xlim=(left, right), ylim=(near, far), aspect="equal")
        look_from(self._above, ABOVE)
        first = " (detector 1)" * (plan.pattern.detectors > 1)
        titles = f"What the rig measures{first}", "What is round the corner, from above"
        for axes, title in zip((self._photons, self._above), titles, strict=True):
            axes.set(facecolor=palette.PANEL, autoscale_on=False)
            axes.set_title(title, color=palette.TEXT, fontsize=14)
            axes.tick_params(colors=palette.MUTED, labelsize=11)
            axes.spines[:].set_visible(False)
            axes.xaxis.label.set(**_WORDS)
            axes.yaxis.label.set(**_WORDS)
        if self._settings.devices.tagger == "sim":
            figure.text(0.985, 0.025, "Simulated", ha="right", **_WORDS)
        self._canvas.draw()
        self._still = self._canvas.copy_from_bbox(figure.bbox)

    def _remember(self, time_s: float, tracks: Sequence[Track]) -> None:
        self._recent.append((time_s, tracks))
        while self._recent[0][0] < time_s - _TRAIL_S:
            self._recent.popleft()
        self._colours = {t.id: self._colours[t.id] for t in tracks if t.id in self._colours}
        for track in tracks:
            free = palette.track_colour(track.id, self._colours.values())
            self._colours.setdefault(track.id, free)

    def _sinogram(self, frames: Sequence[Frame], tracks: Sequence[Track]) -> Iterator[Artist]:
        near_m, far_m = self._ranges_m
        bin_m = (far_m - near_m) / _RANGES
        counts = bin_frames(frames, _ANGLES, near_m + bin_m / 2, bin_m, _RANGES)
        # Following the brightness slowly keeps the picture from flickering.
        white = max(1.3 * float(np.median(counts.max(axis=1))), 3.0)
        self._white = 0.8 * self._white + 0.2 * white if self._white else white
        half_deg = 180 / _ANGLES
        yield self._photons.imshow(
            (np.vstack([counts, counts[:1]]).T / self._white) ** 0.75,  # This lifts dim objects.
            _SHADES,
            vmin=0,
            vmax=1,
            aspect="auto",
            interpolation="nearest",
            origin="lower",
            extent=(-half_deg, 360 + half_deg, near_m, far_m),
        )
        spots_m = frames[-1].pattern.each[0].spots_m(_TURN)
        for track in tracks:
            ranges_m = half_path_m(np.array(track.position_m), *spots_m)
            ranges_m -= floor.PERSON_FRONT_M * bool(track.posture)
            colour = self._colours[track.id]
            yield from self._photons.plot(np.degrees(_TURN), ranges_m, color=colour, dashes=(4, 4))

    def _tracks(self, tracks: Sequence[Track], plan: FloorPlan) -> Iterator[Shape | Caption]:
        circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
        for track in tracks:
            colour, at_m = self._colours[track.id], track.position_m[::2]
            trail_m = [
                t.position_m[::2] for _, old in self._recent for t in old if t.id == track.id
            ]
            radius_m = floor.PERSON_RADIUS_M if track.posture else max(track.extent_m, 0.1)
            yield Shape(
                [at_m, *plan.scan_m], colour, opacity=0.08
            )  # The light's way to it and back.
            yield Shape(trail_m, colour, 2, 0.6)
            yield Shape(radius_m * circle + at_m, colour, opacity=0.35)
            yield Shape(0.06 * circle + at_m, colour)
            name = f"{'person' if track.posture else 'object'} {track.id}"
            yield Caption(at_m, name, colour, (10, 19))


def _paint(axes: Axes, parts: Iterable[Shape | Caption]) -> list[Artist]:
    artists: list[Artist] = []
    for part in parts:
        if isinstance(part, Caption):
            right_px, down_px = part.offset_px
            look: dict[str, Any] = _WORDS | {
                "color": part.colour,
                "ha": "left" if right_px >= 0 else "right",
            }
            look |= {"xytext": (right_px, -down_px), "textcoords": "offset points", "va": "center"}
            artists.append(axes.annotate(part.text, part.at_m, **look))
        else:
            draw = axes.plot if part.width_px else axes.fill
            x_m, z_m = np.transpose(part.points_m)
            artists += draw(x_m, z_m, color=part.colour, alpha=part.opacity, lw=part.width_px)
    return artists
