"""Sum the processes' reports up as one status, and log each warning as it appears."""

import logging
import re
import time
from collections import Counter

from c2nlos._util.renamed import renamed
from c2nlos.protocol._status import build_status
from c2nlos.protocol.messages import Shutter, Status
from c2nlos_daemon.supervisor.state import RunState
from c2nlos_daemon.supervisor.workers import WorkerSet

log = logging.getLogger(__name__)

_LOSS_SHOWN_S = 5.0
_QUIET_S = 30.0
_NEWS_S = 1.0  # Time enough for a worker's report to arrive.
_SHUTTER_OPEN = "Block the beam: the scan has failed, and the shutter may still be open."
_LOSSES = {
    "frames_skipped": "The localizer is skipping revolutions to keep up. Close other programs, "
    "or shrink the search volume.",
    "frames_unsent": "Revolutions were dropped, as the localizer was busy or not running.",
    "results_unsent": "Positions were dropped on the way to the publisher, which was not running.",
    "records_untracked": "Decoding cannot keep up, so some records were not tracked; a recording "
    "still has them. Close other programs, or lower the count rate.",
    "stream_gaps": "The stream has just had a gap. The log says why.",
    "lost_markers": "Markers went missing, and were bridged. If this goes on, check the marker's "
    "cable.",
    "doubled_markers": "Extra markers came, and were ignored. If this goes on, terminate the "
    "marker's cable, or raise the tagger's marker_holdoff_ns.",
    "pulses_unlisted": "A marker input pulses too often, so not every pulse is published. Check "
    "its cable, or slow its source.",
    "events_unsent": "Events were dropped on the way to the publisher. `track --events` can list "
    "them from a recording.",
    "invalid_records": "Invalid records were skipped. Check the tagger's USB cable; in a replay, "
    "the file is damaged.",
    "time_zero_losses": "The wall's return jumped or vanished. Check that nothing crosses the "
    "beam, and that the sync cable is firm.",
}


@renamed(crew="workers")
class StatusKeeper:
    """Builds the `status` map."""

    def __init__(self, workers: WorkerSet, state: RunState) -> None:
        self._workers, self._state = workers, state
        self._began_s = time.monotonic()
        self._drops: Counter[str] = Counter()
        self._lost_s: dict[str, float] = {}
        self._warned_s: dict[str, float] = {}
        self._moves: int | None = None
        self._moved_s = self._began_s
        self._wall_lost_s: float | None = None

    def current(self) -> Status:
        """Return the status now."""
        state, now_s = self._state, time.monotonic()
        children = self._workers.children
        processes = {name: child.status() for name, child in children.items()}
        drops: Counter[str] = Counter()
        for process in processes.values():
            drops.update(process["drops"])
        is_new = {name: drops[name] > self._drops[name] for name in _LOSSES}
        is_new["time_zero_losses"] = self._wall_loss_is_news(is_new["time_zero_losses"], now_s)
        self._lost_s |= {name: now_s for name in _LOSSES if is_new[name]}
        self._drops = drops
        # Parked mirrors make no markers and light no wall, which is no news.
        kinds = ("warnings", "scan_warnings") if state.phase == "scanning" else ("warnings",)
        reports = [child.report for child in children.values() if not child.error]
        heard = [text for report in reports for kind in kinds for text in report.get(kind, ())]
        heard += [
            _LOSSES[name] for name, at_s in self._lost_s.items() if now_s < at_s + _LOSS_SHOWN_S
        ]
        if state.phase == "fault" and not state.shutter_is_closed:
            heard.append(_SHUTTER_OPEN)
        self._log_new(heard, now_s)
        ingest_hz, published = processes["ingest"]["rates_hz"], processes["publish"]
        frames_hz = published["rates_hz"].get("frames", 0.0)
        recording = self._workers.ingest.report.get("recording") if state.recording else None
        counts_hz = ingest_hz.get("counts", ingest_hz.get("photons", 0.0))
        return build_status(
            state.settings,
            source=state.settings.devices.tagger,
            calibrated="calibration" in state.attachments,
            rates_hz=ingest_hz | {"counts": counts_hz, "frames": frames_hz},
            drops=drops,
            warnings=[*state.alarms.values(), *heard],
            run=state.run,
            state=state.phase,
            shutter=self._shutter(),
            uptime_s=now_s - self._began_s,
            control=state.settings.network.control,
            latency_ms=published["latency_ms"] if frames_hz else None,
            recording=recording,
            background=state.background_name,
            capturing_background=state.capturing_to is not None,
            learning_background=any(report.get("learning") for report in reports),
            processes=processes,
            detectors=self._workers.ingest.report.get("detectors", ()),
        )

    def _shutter(self) -> Shutter:
        """Say `closed` only if a running galvo process reports it and no scan has been ordered."""
        galvo, settings = self._workers.galvo, self._state.settings
        if galvo is None or (
            settings.devices.scanner == "nidaq" and not settings.daq.shutter_output
        ):
            return "none"
        if galvo.error or galvo.health != "ok":
            return "unknown"
        if self._state.phase == "scanning":
            return "open"
        is_closed = self._state.shutter_is_closed or galvo.report.get("parked")
        return "closed" if is_closed else "unknown"

    def _wall_loss_is_news(self, is_new: bool, now_s: float) -> bool:
        """Hold a loss back until it is clear that our own shutter did not cause it.

        The circle goes on while the shutter closes, and the galvo reports only once it has parked.
        """
        galvo, settings = self._workers.galvo, self._state.settings
        if galvo is None:
            return is_new
        moves = galvo.report.get("moves")
        if self._state.phase != "scanning" or moves != self._moves:
            self._moves, self._moved_s, self._wall_lost_s = moves, now_s, None
        elif is_new and self._wall_lost_s is None and now_s > self._moved_s + _NEWS_S:
            self._wall_lost_s = now_s
        parking_s = settings.daq.shutter_ms * 1e-3 + settings.mirrors.ramp_s + _NEWS_S
        if self._wall_lost_s is None or now_s < self._wall_lost_s + parking_s:
            return False
        self._wall_lost_s = None
        return True

    def _log_new(self, warnings: list[str], now_s: float) -> None:
        self._warned_s = {k: at_s for k, at_s in self._warned_s.items() if now_s < at_s + _QUIET_S}
        for warning in warnings:
            gist = re.sub(r"[\d.,]+", "", warning)  # Its figures change from moment to moment.
            if gist not in self._warned_s:
                log.warning("%s", warning)
            self._warned_s[gist] = now_s
