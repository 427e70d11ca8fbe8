"""The control verbs that change what the daemon is doing."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, Literal

from c2nlos._util.renamed import old_name_of, renamed
from c2nlos._util.wording import one_line
from c2nlos.errors import C2nlosError, InputError
from c2nlos.files.embedded import LEARNT_ROOM
from c2nlos.files.naming import claim_in_folder, unused
from c2nlos.model.stream import automatic_note
from c2nlos.protocol.messages import Body
from c2nlos.protocol.requests import CaptureBackground, Change, Note, Record, Request
from c2nlos.rig.waveform import scan_waveform
from c2nlos.settings import Settings
from c2nlos.settings.search import Search
from c2nlos.tracking._choice import require_tracker
from c2nlos_daemon.processes._orders import (
    AbandonCapture,
    AddNote,
    Announce,
    Attach,
    FindNotes,
    IsScanning,
    Order,
    Park,
    Reply,
    Scan,
    StartRecording,
    StopRecording,
    TakeSnapshot,
)
from c2nlos_daemon.supervisor.child import TICK_S, Child
from c2nlos_daemon.supervisor.state import RunState
from c2nlos_daemon.supervisor.workers import WorkerSet

log = logging.getLogger(__name__)

Awaited = Literal["recording_opened", "recording_closed", "background"]

LIVE_KEYS = ("scan.radius_m", "zones", *(f"search.{name}" for name in Search.model_fields))
_CAPTURE_SLACK_S = 10.0
_CLOSING_S = 50.0
_SNAPSHOT_EVERY_S, _SNAPSHOT_WAIT_S = 1.0, 0.25
_GALVO_BACK_S = 15.0

NOT_PARKED = "Block the beam: the shutter may still be open, as the mirrors could not be parked."


def not_parked(state: RunState, error: C2nlosError) -> str:
    """Report a failure to park. The user is told to block the beam unless it is known to be off."""
    if state.shutter_is_closed:
        return f"The shutter is closed, but the scanner failed while parking. {error}"
    return f"{NOT_PARKED} {error}"


def not_stopped(reason: str) -> C2nlosError:
    """Explain that a recording outlives the request to stop it, as the ingest process was lost."""
    return C2nlosError(
        f"The recording was not closed: {reason.rstrip('.')}. Its last records may be missing, and "
        "it goes on in a new file beside it. Stop it again in a moment."
    )


@renamed(crew="workers")
class Commands:
    """Carries requests out one at a time, except that waiting for a file blocks nobody."""

    def __init__(self, workers: WorkerSet, state: RunState) -> None:
        self._workers, self._state = workers, state
        self.lock = asyncio.Lock()
        self._naming = asyncio.Lock()  # Apart from `lock`: a stuck disk must not delay `pause`.
        self._expected: dict[Awaited, asyncio.Future[Body]] = {}

    async def obey(self, request: Request) -> Body:
        """Do what is asked, and return the reply's own keys."""
        if self._state.phase in ("starting", "stopping"):
            raise C2nlosError(f"The daemon is {self._state.phase}. Ask again when it is running.")
        if isinstance(request, Record):
            return await (self._stop_recording() if request.stop else self._record(request))
        if isinstance(request, Note):
            return {"path": await self._add_note(request.text)}
        if isinstance(request, CaptureBackground) and not request.clear:
            return await self._capture_background(request)
        async with self.lock:
            if isinstance(request, CaptureBackground):
                await self._clear_background()
            elif isinstance(request, Change):
                await self._change(request.changes)
            else:
                await (self._pause() if request.verb == "pause" else self.resume())
        return {}

    def settle(self, kind: Awaited, outcome: Body | C2nlosError) -> None:
        """Wake a request that waits for this news."""
        if (expected := self._expected.pop(kind, None)) and not expected.done():
            expected.set_result(outcome if isinstance(outcome, dict) else {"error": str(outcome)})

    def _expect(self, kind: Awaited) -> asyncio.Future[Body]:
        return self._expected.setdefault(kind, asyncio.get_running_loop().create_future())

    @staticmethod
    async def _outcome(expected: asyncio.Future[Body], timeout_s: float, late: str) -> Body:
        await asyncio.wait([expected], timeout=timeout_s)
        if error := expected.result().get("error") if expected.done() else late:
            raise C2nlosError(error)
        return expected.result()

    def _galvo(self) -> Child:
        if self._workers.galvo is None:
            raise InputError("This daemon drives no mirrors, so it cannot pause or resume them.")
        return self._workers.galvo

    def _note(self, text: str) -> None:
        log.info("%s", text)
        self._workers.ingest.order(Announce("note", automatic_note(text)))

    def mirror_fault(self, reason: str) -> None:
        """Stand still until `resume`."""
        if self._state.phase != "stopping":
            self._state.scan_failed()
            text = f"The scan has failed: {reason.rstrip('.')}. Use `resume` to scan again."
            self._state.alarms["mirrors"] = text
            log.warning("%s", text)
            self._workers.ingest.order(Announce("note", automatic_note(f"Mirror fault: {reason}")))

    async def _drive(self, order: Order[Reply]) -> Reply:
        galvo = self._galvo()
        if self._state.phase == "stopping":
            raise C2nlosError("The daemon is stopping.")
        try:
            return await galvo.ask(order)
        except InputError:
            raise
        except C2nlosError as error:
            if self._state.phase not in ("starting", "fault"):
                self.mirror_fault(str(error))
            raise

    async def _pause(self) -> None:
        """Return only on the word of a galvo process, since a lost one leaves the shutter open."""
        galvo, clock = self._galvo(), asyncio.get_running_loop().time
        end_s = clock() + _GALVO_BACK_S
        while True:
            try:
                await self._drive(Park())
                break
            except C2nlosError as error:
                is_restarting = galvo.error is not None or galvo.health != "ok"
                if not is_restarting or clock() > end_s or self._state.phase == "stopping":
                    raise C2nlosError(not_parked(self._state, error)) from error
            await asyncio.sleep(TICK_S)
        if self._state.phase != "paused":
            self._state.mirrors_parked()
            self._note("Paused.")

    async def resume(self) -> None:
        """Set the mirrors scanning. The caller holds `lock`."""
        self._galvo()
        state = self._state
        # The phase may be out of date: a loss or a fault takes a moment to be heard of.
        if state.phase != "scanning" or not await self._drive(IsScanning()):
            rate_hz = await self._drive(Scan(state.settings.scan.radius_m))
            state.scan_began()
            self._note(f"Scanning {state.settings.pattern} at {rate_hz:.2f} Hz.")

    async def _record(self, request: Record) -> Body:
        state = self._state
        async with self._naming:
            if state.recording:
                raise InputError(f"Already recording to {state.recording}. Stop that first.")
            if state.capturing_to:
                raise InputError("A background is being captured. Record once that is done.")
            storage = state.settings.storage
            path = await asyncio.to_thread(claim_in_folder, request.name, "run", ".ptu", storage)
            async with self.lock:
                opened = self._expect("recording_opened")
                await self._share_attachments()
                await self._workers.ingest.ask(StartRecording(str(path)))
                if notes := request.notes.strip():
                    await self._workers.ingest.ask(Announce("note", {"text": notes}))
            state.recording, state.recording_is_open = path, True
            state.alarms.pop("recording", None)
            try:
                late = f"The disk is slow, and {path} is not made yet. Watch the status."
                await self._outcome(opened, _CLOSING_S, late)
            finally:
                if opened.done() and opened.result().get("error"):
                    state.recording = None
        log.info("Recording to %s", path)
        return {"path": str(path)}

    async def _stop_recording(self) -> Body:
        state = self._state
        late = "The disk is slow, and the recording is still being written. Watch the status."
        async with self.lock:
            if state.recording is None:
                if alarm := state.alarms.pop("recording", None):
                    raise C2nlosError(alarm)
                raise InputError("Nothing is being recorded.")
            closed = self._expect("recording_closed")
            try:
                await self._workers.ingest.ask(StopRecording())
            except C2nlosError as error:
                raise not_stopped(str(error)) from error
        try:
            news = await self._outcome(closed, _CLOSING_S, late)
        except C2nlosError:
            if state.recording is None:  # This reply tells the user, so the alarm can go.
                state.alarms.pop("recording", None)
            raise
        return {"path": news["paths"][-1], "paths": news["paths"], "records": news["records"]}

    async def _add_note(self, text: str) -> str | None:
        """Return the path of the recording only when the note is on disk, so that it is safe."""
        ingest = self._workers.ingest
        log.info("Note: %s", one_line(text))
        try:
            if not await ingest.ask(AddNote(text)):
                return None
            async with asyncio.timeout(_CLOSING_S):
                while (path := await ingest.ask(FindNotes())) is None:
                    await asyncio.sleep(TICK_S)
        except TimeoutError:
            raise C2nlosError("The disk is slow, and the note is still being written.") from None
        except C2nlosError as error:
            raise C2nlosError(f"The note may be only in the daemon's log. {error}") from error
        return path

    async def _capture_background(self, request: CaptureBackground) -> Body:
        state, ingest = self._state, self._workers.ingest
        async with self._naming:
            if state.phase != "scanning":
                raise InputError("A background needs the mirrors scanning. Use `resume` first.")
            if state.capturing_to:
                raise InputError("A background is being captured. Wait, or clear it.")
            path = await asyncio.to_thread(
                claim_in_folder, request.name, "background", ".npz", state.settings.storage
            )
            async with self.lock:
                if self._state.phase == "stopping":
                    raise C2nlosError("The daemon is stopping.")
                if self._workers.localize.health != "ok":
                    raise C2nlosError("The localize process is not running. Try again in a moment.")
                rate_hz = ingest.report.get("rates_hz", {}).get("frames", 0.0)
                rate_hz = max(rate_hz, state.settings.scan.rate_hz)
                frames = max(round(request.duration_s * rate_hz), 1)
                state.capturing_to, state.capture_id = path, secrets.token_hex(6)
                saved = self._expect("background")
                try:
                    asked = {"frames": frames, "id": state.capture_id}
                    await ingest.ask(Announce("capture_background", asked))
                except C2nlosError as error:
                    self.abandon_capture(str(error).rstrip("."))
        late = "Too few usable revolutions have come. The capture goes on; see the warnings."
        return await self._outcome(saved, 2 * request.duration_s + _CAPTURE_SLACK_S, late)

    async def keep_background(self, data: bytes, capture_id: str | None = None) -> None:
        """Adopt a background that the localizer has made, and save it if it was asked for."""
        state, path = self._state, self._state.capturing_to
        if capture_id in state.abandoned_captures:  # The localizer has been told to undo it.
            return
        if path is None or capture_id != state.capture_id:
            await self.use_background(data, "from the recording")
            return
        # Another capture may begin while this one is saved, and must not get its reply.
        reply = self._expected.pop("background")
        self._end_capture({"used": True})
        await self.use_background(data, "not saved")
        try:
            path = await asyncio.to_thread(_save, path, data)
        except OSError as error:
            text = f"The background is in use, but cannot be saved as {path}: {error.strerror}."
            log.warning("%s", text)
            reply.set_result({"error": text})
            return
        if state.attachments.get("background") is data:
            state.background_name = str(path)
        log.info("Background saved as %s", path)
        reply.set_result({"path": str(path)})

    def abandon_capture(self, reason: str) -> None:
        """Give up any capture in progress: in the localizer, in the journal and in the reply."""
        if (capture_id := self._state.capture_id) is None:
            return
        self._state.abandoned_captures.append(capture_id)
        if self._workers.localize.health == "ok":  # A new one is told when it starts.
            self._workers.localize.order(AbandonCapture(capture_id))
        self._end_capture({"used": False, "reason": reason})
        text = f"No background was captured: {reason}."
        log.warning("%s", text)  # The request may have timed out, and nobody be waiting.
        self.settle("background", C2nlosError(text))

    def _end_capture(self, outcome: Body) -> None:
        """Put the outcome in the journal, which decides whether `track` applies the capture."""
        state = self._state
        state.last_background_event = Announce("capture_ended", {"id": state.capture_id} | outcome)
        state.capturing_to = state.capture_id = None
        self._workers.ingest.order(state.last_background_event)

    async def use_background(self, data: bytes | None, name: str | None) -> None:
        """Note the background that the localizer is using, for the status and later recordings."""
        self._state.attach("background", data)
        self._state.background_name = name
        await self._share_attachments()

    async def attachments(self) -> dict[str, bytes]:
        """Decide which files the header of a new recording or part holds. Nothing else does."""
        # A recording must not wait for a localizer that is busy or lost. Its last snapshot will do.
        with suppress(C2nlosError, TimeoutError):
            if self._workers.localize.health == "ok":
                asking = self._workers.localize.ask(TakeSnapshot())
                self._state.attach(LEARNT_ROOM, await asyncio.wait_for(asking, _SNAPSHOT_WAIT_S))
        return self._state.attachments

    async def keep_snapshot_fresh(self) -> None:
        """Keep the learnt room ready for a new localizer, and for a part that begins by itself."""
        while True:
            await asyncio.sleep(_SNAPSHOT_EVERY_S)
            before = self._state.attachments
            if (now := await self.attachments()) != before and self._workers.ingest.health == "ok":
                self._workers.ingest.order(Attach(now))

    async def _share_attachments(self) -> None:
        """Give them to the ingest process, which cannot wait for them when it must begin a part."""
        self._workers.ingest.order(Attach(await self.attachments()))

    async def _clear_background(self) -> None:
        clearing = Announce("clear_background", {})
        await self._workers.ingest.ask(clearing)
        self.abandon_capture("it was cleared")
        self._state.last_background_event = clearing
        await self.use_background(None, None)
        log.info("No background is in use.")

    def _validated(self, changes: Mapping[str, Any]) -> Settings:
        state = self._state
        settings = state.settings.changed(changes, "The change")
        if fixed := [key for key in changes if key not in LIVE_KEYS]:
            raise InputError(
                f"{fixed[0]} cannot change while running; edit the settings file and restart. "
                f"These can: {', '.join(LIVE_KEYS)}."
            )
        require_tracker(settings.search)
        if settings.scan != state.settings.scan:
            if state.settings.devices.tagger == "replay":
                raise InputError("A recording's radius is fixed. To correct it, use --radius.")
            if settings.scan.pattern == "loop":
                raise InputError("A loop has no radius. Edit scan.points_m, and restart.")
            if state.capturing_to:
                raise InputError("A background is being captured. Change the radius afterwards.")
            if self._workers.galvo is not None:
                scan_waveform(settings)
        return settings

    async def _change(self, changes: Mapping[str, Any]) -> None:
        state, ingest = self._state, self._workers.ingest
        before, after = state.settings, self._validated(changes)
        moves = after.scan != before.scan and state.phase == "scanning" and self._workers.galvo
        if moves:
            # With no markers in between, no revolution mixes the two circles.
            await self._drive(Park())
        try:
            await ingest.ask(Announce("settings", {"changes": _values(after, changes)}))
            state.settings = after
        finally:
            try:
                if moves and state.phase == "scanning":  # A fault meanwhile waits for `resume`.
                    await self._drive(Scan(state.settings.scan.radius_m))
            except C2nlosError:
                state.settings = before
                ingest.order(Announce("settings", {"changes": _values(before, changes)}))
                raise
        log.info("Changed %s", ", ".join(f"{k} to {v}" for k, v in _values(after, changes).items()))

    turn = old_name_of("lock")


def _values(settings: Settings, keys: Mapping[str, Any]) -> dict[str, Any]:
    data = settings.model_dump(mode="json")
    return {key: reduce(getitem, key.split("."), data) for key in keys}


def _save(path: Path, data: bytes) -> Path:
    path = unused(path)
    file = path.open("xb")
    try:
        with file:
            file.write(data)
    except OSError:
        path.unlink()
        raise
    return path
