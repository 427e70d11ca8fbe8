"""What the messages of the stream hold. `wire` turns them into bytes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from c2nlos.model._events import RunEvent as RunEvent, ZoneState as ZoneState
from c2nlos.model.frame import Frame
from c2nlos.model.room_light import RoomLight
from c2nlos.model.sinogram import bin_detectors
from c2nlos.model.track import Track, in_room
from c2nlos.protocol._frames import FrameReader as FrameReader, frame_body as frame_body
from c2nlos.protocol.wire import (
    ALIGNMENT as ALIGNMENT,
    EVENTS as EVENTS,
    PHOTONS as PHOTONS,
    POSITIONS as POSITIONS,
    PROTOCOL_VERSION as PROTOCOL_VERSION,
    ROOM as ROOM,
    SINOGRAM as SINOGRAM,
    STATUS as STATUS,
    TRUTH as TRUTH,
    Body as Body,
    decode as decode,
    encode as encode,
    pack as pack,
    unpack as unpack,
)

ALIGNMENT_BINS = 1 << 15  # In all histograms together. One detector never has more.
_ANGLES, _RANGE_BINS = 128, 512

State = Literal["starting", "scanning", "paused", "fault", "stopping"]
Shutter = Literal["open", "closed", "unknown", "none"]


@dataclass(frozen=True)
class Positions:
    """Every object seen in one revolution, strongest first."""

    run: str
    seq: int
    frame: int
    time_s: float
    end_unix_ns: int
    sent_unix_ns: int
    tracks: tuple[Track, ...]
    zones: tuple[ZoneState, ...] = ()
    unix_time_s: float | None = None  # The host's clock at `time_s`. Earlier daemons omit it.
    room_coordinates: Mapping[str, Any] | None = None  # The section of that name, if it is set.

    @property
    def began_unix_s(self) -> float | None:
        """The host's clock when `time_s` was 0."""
        return self.unix_time_s and self.unix_time_s - self.time_s

    @classmethod
    def from_body(cls, body: Mapping[str, Any]) -> "Positions":
        """Read a `positions` map, ignoring keys added by later releases."""
        tracks = tuple(
            Track(
                track["id"],
                tuple(track["position_m"]),
                tuple(track["velocity_m_s"]),
                tuple(track["covariance_m2"]),
                track["extent_m"],
                track["photons"],
                track.get("posture"),
                tuple(track["room_position_m"]) if track.get("room_position_m") else None,
            )
            for track in body["tracks"]
        )
        run, seq, frame, time_s = (body[key] for key in ("run", "seq", "frame", "time_s"))
        zones = tuple(map(ZoneState.from_body, body.get("zones", ())))
        stamps = body["end_unix_ns"], body["sent_unix_ns"]
        later = body.get("unix_time_s"), body.get("room_coordinates")
        return cls(run, seq, frame, time_s, *stamps, tracks, zones, *later)


def tracks_body(tracks: Sequence[Track], room: Mapping[str, Any] | None) -> Body:
    """Lay out the tracks of a `positions` map, given the keys of any `[room_coordinates]`."""
    listed = {"tracks": [track_body(track, room) for track in tracks]}
    return listed | {"room_coordinates": room} if room else listed


def track_body(track: Track, room: Mapping[str, Any] | None = None) -> Body:
    """Lay a track out as it stands in a `positions` map."""
    return {
        "id": track.id,
        "position_m": track.position_m,
        "velocity_m_s": track.velocity_m_s,
        "covariance_m2": track.covariance_m2,
        "extent_m": track.extent_m,
        "photons": track.photons,
        **({"posture": track.posture} if track.posture else {}),
        **({"room_position_m": in_room(track.position_m, room)} if room else {}),
    }


def sinogram_body(frames: Sequence[Frame]) -> Body:
    """Bin revolutions into a `sinogram` map."""
    last = frames[-1]
    bin_m = max(float(last.far_m.max()), 1.0) / _RANGE_BINS
    counts = bin_detectors(frames, _ANGLES, bin_m / 2, bin_m, _RANGE_BINS)
    return {
        "frame": last.index,
        "time_s": last.time_s,
        "revolutions": len(frames),
        **last.pattern.as_keys(),
        "start_m": bin_m / 2,
        "bin_m": bin_m,
        **by_detector("counts", np.minimum(counts, 65535).astype("<u2")),
    }


def room_body(frame: Frame, room: RoomLight) -> Body:
    """Lay the room's light out as a `room` map, whose rows go by angle as a sinogram's do."""
    photons = room.photons.reshape(frame.pattern.detectors, -1, room.photons.shape[1])
    turned = round(frame.start_angle_rad / (2 * np.pi) * photons.shape[1])
    return {
        "frame": frame.index,
        "time_s": frame.time_s,
        **by_detector("photons", np.roll(photons, turned, axis=1)),
        "start_m": room.start_m,
        "cell_m": room.cell_m,
        "is_learning": room.is_learning,
    }


def by_detector(key: str, values: NDArray[Any]) -> Body:
    """Put the first detector's values under `key`, and add those of all if there are several."""
    return {key: values[0]} | ({f"{key}_by_detector": values} if len(values) > 1 else {})


class ProcessStatus(TypedDict):
    """One process of the daemon."""

    health: Literal["starting", "ok", "restarting"]
    pid: int | None
    restarts: int
    memory_mb: float
    cpu_percent: float
    rates_hz: dict[str, float]
    latency_ms: dict[str, float]  # From the end of a revolution until this process passed it on.
    counts: dict[str, int]
    drops: dict[str, int]


class RecordingStatus(TypedDict):
    """The recording being written."""

    path: str
    records: int
    duration_s: float
    free_mb: float


class DetectorStatus(TypedDict):
    """One of several detectors, in `status` and in `alignment`."""

    number: int  # Counted from 1, like `input`.
    input: int
    rate_hz: float
    left_out: str | None  # The reason, or None while it is in use.


class Status(TypedDict):
    """The `status` topic, and the reply to the verb of that name."""

    v: int
    run: str
    seq: NotRequired[int]
    sent_unix_ns: NotRequired[int]
    state: State
    source: str  # The tagger's name: picoharp, sim, replay or a plug-in's.
    calibrated: bool  # Whether a calibration is in use, or was when a replay was recorded.
    shutter: Shutter  # As last commanded; `none` if the daemon controls no shutter.
    uptime_s: float
    control: str  # Address of the control socket.
    radius_m: float
    # It has radius_m; points_m for a loop; aim and at_m unless the rig is confocal; and each_at_m
    # for several detectors.
    pattern: dict[str, Any]
    power_mw: float | None  # The laser's average power as [light] states it. It is not measured.
    search: dict[str, Any]  # The keys of [search].
    wall: NotRequired[dict[str, float]]  # The keys of [wall], which say where the rig stands.
    corner: NotRequired[dict[str, Any]]  # The keys of [corner].
    zones: list[dict[str, Any]]  # The keys of each of the [[zones]].
    rates_hz: dict[str, float]  # sync, counts, records, frames
    latency_ms: dict[str, float]  # p50, p99, max; empty until positions flow.
    drops: dict[str, int]  # Every process's, summed since the daemon started.
    recording: RecordingStatus | None
    background: str | None  # File in use.
    capturing_background: bool
    learning_background: bool  # As asked, or because the people tracker found a room.
    target: str  # As in `search`.
    warnings: list[str]
    detectors: NotRequired[list[DetectorStatus]]  # Only if there are several.
    processes: dict[str, ProcessStatus]
