"""`c2nlos.compare`."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from c2nlos._arguments import File, conformed
from c2nlos._comparing.aligning import Alignment, align
from c2nlos._comparing.reading import Hints, read_rows, require_usable
from c2nlos._comparing.scoring import Score, score
from c2nlos._comparing.trajectories import Rows
from c2nlos._options import takes
from c2nlos._sources.config import Config
from c2nlos._sources.notes import Notes, printing_notes
from c2nlos._util.arrays import Floats
from c2nlos._util.wording import named
from c2nlos.api._requests import CompareRequest
from c2nlos.api.description_text import Lines, aligned
from c2nlos.errors import InputError
from c2nlos.files._provenance import provenance_of, read_provenance
from c2nlos.files._truth import truth_path
from c2nlos.files.kinds import FIGURE_SUFFIXES, ROOM_HEADING
from c2nlos.files.recording import is_recording
from c2nlos.files.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_VERSION = 1

Tracked = Mapping[str, float]  # The `frames` of the tracks' provenance.

_SAME_TIME_S = 1e-5
_MOST_FRAMES = 3_000_000
_UNIX_TIMES_S = 1e9  # A later time than this counts from 1970, and not from the start of a trial.
_FIGURES = (
    "rmse_m",
    "median_m",
    "held",
    "in_ellipsoid",
    "id_changes",
    "false_tracks",
    "false_rows",
)


class Comparison(Result, dict[str, Any]):
    """The keys of `c2nlos compare --json`. It prints as that command does."""

    kind = "comparison"
    suffixes = (*FIGURE_SUFFIXES, ".json", ".toml")

    def __init__(
        self, facts: Mapping[str, Any], drawn: tuple[Floats, Floats, Floats, Score]
    ) -> None:
        self.update(facts)
        self._drawn = drawn

    def __repr__(self) -> str:
        how = "from above, in x and z" if self["from_above"] else "in three dimensions"
        span = "{:,} frames from {:.2f} to {:.2f} s".format(self["frames"], *self["span_s"])
        names = ", ".join(f'"{name}"' for name in self["objects"])
        lines: Lines = [
            ("Scored", f"{how}; {span}"),
            ("Objects", f"{len(self['objects'])}, named {names}"),
        ]
        if self["held"] is not None:
            lines += [("Held", f"{self['held']:.1%} of the time, within {self['within_m']:g} m")]
        if self["held"]:
            by_axis = zip("xyz", self["rmse_by_axis_m"], strict=True)
            each = ", ".join(f"{axis} {1e3 * m:.1f}" for axis, m in by_axis if m is not None)
            lines += [("RMSE", f"{1e3 * self['rmse_m']:.1f} mm while held ({each} mm)")]
        if (inside := self["in_ellipsoid"]) is not None:
            lines += [("Error bars", f"the truth is inside the 95% ellipsoid in {inside:.1%}")]
        lines += [
            ("Id changes", str(self["id_changes"])),
            ("False tracks", f"{self['false_tracks']}, and {self['false_rows']:,} false rows"),
            ("Clock offset", f"{self['offset_s']:z.4f} s (the truth's clock less ours)"),
        ]
        if any(origin_m := self["origin_m"]):
            place = "x {:z.3f}, y {:z.3f}, z {:z.3f} m".format(*origin_m)
            lines += [("Our origin", f"{place} in the truth's coordinates")]
        return aligned(lines)

    def _columns(self) -> Mapping[str, Any]:
        return {key: [value] for key, value in self.items()}

    def _write(self, path: Path, suffix: str) -> None:
        text = json.dumps({"c2nlos_comparison_version": COMPARISON_VERSION, **self})
        if suffix == ".toml":
            if not self["is_aligned"]:
                raise InputError(
                    f"The room's coordinates are not saved. They need {named('align', True)}, and "
                    "a path with turns and changes of pace, which fixes them."
                )
            keys = (
                f"{key} = {np.round(self[key], 8).tolist()}\n" for key in ("rotation", "origin_m")
            )
            text = f"{ROOM_HEADING}[room_coordinates]\n{''.join(keys)}"
        path.write_text(text, encoding="utf-8", newline="")

    def _figure(self) -> "Figure":
        from c2nlos._comparing.figure import comparison_figure

        caption = "Nothing was held"
        if self["held"]:
            how = "in x and z" if self["from_above"] else "in 3D"
            caption = f"Held {self['held']:.1%}, RMSE {1e3 * self['rmse_m']:.1f} mm {how}"
        return comparison_figure(*self._drawn, self.title, caption, tuple(self["warnings"]))


@takes(CompareRequest)
@printing_notes()
def compare(asked: CompareRequest) -> Comparison:
    """Measure tracks against the truth: the simulator's, or a motion-capture system's.

    Each of the two is a file, or a dictionary of columns such as `track` and `simulate` return.
    """
    notes, given = Notes(), (_table("tracks", asked.tracks), _table("truth", asked.truth))
    files = [each for each in given if isinstance(each, Path)]
    inputs = (*files, *filter(None, [asked.config]))
    paths = Comparison.outputs(asked.out, inputs, asked.force)
    tracks = read_rows(given[0], Hints(notes))
    truth = read_rows(given[1], Hints(notes, asked.unit, asked.rate_hz, asked.body))
    require_usable(truth, str(given[1]) if isinstance(given[1], Path) else "The truth")
    made = getattr(asked.tracks, "provenance", None) or {}
    if isinstance(given[0], Path):
        made = read_provenance(given[0]) or {}
    from_above = asked.from_above
    if from_above is None:
        from_above = (made.get("settings") or {}).get("search", {}).get("target") == "person"

    config = Config(Path(asked.config) if asked.config else None)
    alignment = _alignment(tracks, truth, asked, config, notes)
    tracked = None if made.get("is_edited") else made.get("frames")
    time_s = _frame_times_s(tracks, truth, alignment.offset_s, tracked)
    truth_m = alignment.truth_at(truth, time_s)
    rows, scored = _scored(tracks, truth, time_s, truth_m, asked.within_m, from_above)

    warnings = list(alignment.doubts)
    if len(rows) and scored.held < 0.5:
        cure = f"If the truth has its own clock or coordinates, give {named('align', True)}."
        if asked.align:
            cure = (
                f"Check the truth's {named('unit')}, and choose its objects with {named('body')}."
            )
        warnings.append(f"The tracks follow under half of the truth. {cure}")
    notes.warn(*warnings)
    if still := _still_and_never_held(truth, scored.is_held):
        notes.tell(
            f"These objects never move and are never held: {', '.join(still)}. They count as "
            f"missed. If they are furniture, choose the other objects with {named('body')}."
        )
    if from_above and asked.align and not asked.config:
        notes.tell("The fitted origin's height is right only if the markers are at mid-trunk.")
    by_axis_m = [None if math.isnan(each) else each for each in scored.rmse_by_axis_m]
    figures = {key: getattr(scored, key) for key in _FIGURES}
    facts = {key: None if math.isnan(value) else value for key, value in figures.items()} | {
        "rmse_by_axis_m": [by_axis_m[0], None, by_axis_m[1]] if from_above else by_axis_m,
        "from_above": from_above,
        "within_m": asked.within_m,
        "objects": truth.names,
        "frames": len(time_s),
        "span_s": time_s[[0, -1]].tolist(),
        "offset_s": alignment.offset_s,
        "rotation": alignment.rotation.tolist(),
        "origin_m": alignment.origin_m.tolist(),
        "is_aligned": asked.align and not warnings,
        "warnings": warnings,
    }
    options = {key: each for key, each in vars(asked).items() if key not in ("tracks", "truth")}
    provenance = provenance_of(inputs, options, config.settings)
    title = " against ".join(file.name for file in files)
    paths.sort(key=lambda path: path.suffix.lower() == ".toml")  # Only this one can be refused.
    result = Comparison(facts, (time_s, truth_m, rows, scored))
    return result.kept(title, inputs, paths, asked.force, provenance)


def _still_and_never_held(truth: Rows, is_held: NDArray[np.bool_]) -> list[str]:
    """Name the true objects that may be furniture. `is_held` is by [frame, object]."""
    paths_m = (truth.position_m[truth.number == number] for number in range(len(truth.names)))
    return [
        name
        for name, path_m, held in zip(truth.names, paths_m, is_held.T, strict=True)
        if is_held.any() and not held.any() and np.all(path_m == path_m[:1])
    ]


def _table(keyword: str, given: Any) -> Path | Mapping[str, Any]:
    if hasattr(given, "to_dict"):  # A DataFrame.
        given = given.to_dict("list")
    table: File | Mapping[str, Any] = conformed(keyword, given, Mapping[str, Any] | File)
    if isinstance(table, Mapping):
        return table
    if not is_recording(path := Path(table)):
        return path
    if keyword == "truth" and truth_path(path).exists():
        return truth_path(path)
    raise InputError(
        f"{path} is a recording. Give the tracks that `c2nlos track` makes of it, and then a table "
        "of the true positions."
    )


def _alignment(
    tracks: Rows, truth: Rows, asked: CompareRequest, config: Config, notes: Notes
) -> Alignment:
    """Combine what the user has stated with what they have asked to be fitted."""
    given = Alignment(asked.offset_s or 0.0)
    if room := config.settings.room_coordinates:
        given = replace(given, rotation=np.array(room.rotation), origin_m=np.array(room.origin_m))
    is_free = asked.offset_s is None
    if asked.align:
        return align(tracks, truth, given, asked.within_m, offset=is_free, transform=not room)
    clock_s = tracks.extra.get("unix_time_s", np.empty(0))
    has_wall_clock = truth.time_s.max(initial=0) > _UNIX_TIMES_S
    if is_free and has_wall_clock and len(clock_s):
        notes.tell("The truth has wall-clock times, so it is matched by the column unix_time_s.")
        return replace(given, offset_s=float(np.median(clock_s - tracks.time_s)))
    return given


def _frame_times_s(tracks: Rows, truth: Rows, offset_s: float, tracked: Tracked | None) -> Floats:
    """Return the time of every frame to be scored, including those in which nothing was seen."""
    seen_s, true_s = np.unique(tracks.time_s), np.unique(truth.time_s) - offset_s
    spans_s = [(tracked["first_s"], tracked["last_s"])] if tracked else []
    if len(true_s) and not (tracked and truth.is_complete and not offset_s):
        spans_s.append(tuple(true_s[[0, -1]]))
    if len(seen_s) and not tracked and (offset_s or not len(true_s)):
        spans_s.append(tuple(seen_s[[0, -1]]))  # Another system may have recorded for much longer.
    first_s = max((span_s[0] for span_s in spans_s), default=math.inf)
    last_s = min((span_s[1] for span_s in spans_s), default=-math.inf)
    is_apart = len(seen_s) and not tracked and (first_s > seen_s[-1] or last_s < seen_s[0])

    time_s = np.union1d(seen_s, true_s) if len(seen_s) < 2 and not tracked else seen_s
    if (period_s := _period_s(tracks, tracked)) and first_s <= last_s and not is_apart:
        # Our rows' own times are kept, and the gaps between them are filled evenly.
        ends_s = [s for s in (first_s, last_s) if (abs(seen_s - s) > period_s / 2).all()]
        known_s = np.union1d(seen_s, ends_s)
        frames = np.r_[0, np.cumsum(np.round(np.diff(known_s) / period_s).clip(1))]
        if frames[-1] > _MOST_FRAMES:
            raise InputError(f"There are over {_MOST_FRAMES:,} frames. Compare a shorter stretch.")
        time_s = np.interp(np.arange(frames[-1] + 1), frames, known_s)
    time_s = time_s[(time_s > first_s - _SAME_TIME_S) & (time_s < last_s + _SAME_TIME_S)]
    if is_apart or not len(time_s):
        raise InputError(
            "The tracks and the truth have no time in common. If their clocks differ, give "
            f"{named('align', True)} or {named('offset_s')}."
        )
    return time_s


def _period_s(tracks: Rows, tracked: Tracked | None) -> float:
    """Return the usual time from one frame to the next, or 0 if nothing shows it."""
    seen_s, firsts = np.unique(tracks.time_s, return_index=True)
    if len(seen_s) > 1:
        frames = np.diff(tracks.extra["frame"][firsts]) if "frame" in tracks.extra else 1
        return float(np.median(np.diff(seen_s) / np.fmax(frames, 1)))
    return (tracked["last_s"] - tracked["first_s"]) / max(tracked["count"] - 1, 1) if tracked else 0


def _scored(
    tracks: Rows, truth: Rows, time_s: Floats, truth_m: Floats, within_m: float, from_above: bool
) -> tuple[Floats, Score]:
    """Return the time and position of the rows that fall on these frames, and their score."""
    frame = np.searchsorted(time_s, tracks.time_s - _SAME_TIME_S).clip(max=len(time_s) - 1)
    used = abs(time_s[frame] - tracks.time_s) < _SAME_TIME_S
    # A detection that belongs to no track has the id -1.
    ids = np.where(np.isin(tracks.names, ["-1", "-1.0"])[tracks.number], -1, tracks.number)
    covariance_m2 = None
    if {"sx_m", "sy_m", "sz_m"} <= tracks.extra.keys():
        sigma_m = np.column_stack([tracks.extra[f"s{axis}_m"][used] for axis in "xyz"])
        covariance_m2 = sigma_m[:, None] ** 2 * np.eye(3)
    rows = frame[used], ids[used], tracks.position_m[used], covariance_m2
    scored = score(truth_m, *rows, within_m=within_m, from_above=from_above)
    if not truth.is_complete:  # While the cameras have lost an object, any row may be of it.
        is_certain = scored.is_present[frame[used]].all(axis=1)
        scored = replace(scored, is_false=scored.is_false & is_certain)
    return np.c_[tracks.time_s, tracks.position_m][used], scored
