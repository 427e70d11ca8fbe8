"""The simulator's process: a rig on the host's clock, behind one loopback socket.

Takes the requests of `SimTagger` and `SimScanner`. Gives two topics: `truth`, once a revolution
while the tagger runs, and `rig`, the state of the mirrors and shutter, on change and at 10 Hz.
"""

import secrets
import time
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import zmq

from c2nlos.addresses import is_loopback
from c2nlos.errors import C2nlosError, DeviceError, InputError, StreamBrokenError
from c2nlos.messages import TRUTH, Body, decode, encode
from c2nlos.settings import Settings
from c2nlos.settings.devices import PicoHarp
from c2nlos_sim.fifo import WATCHDOG_S, Fifo
from c2nlos_sim.rig import SimulatedRig, scanning_rig

RIG = "rig"

_STATE_EVERY_S = 0.1
_IDLE_S = 0.02
_SHORT_S = 0.002  # ZeroMQ counts whole milliseconds, so shorter waits are sleeps.
_CATCH_UP_S = 0.05  # Made between looks at the socket.
_LARGEST_REQUEST_BYTES = 1 << 24


@dataclass(frozen=True)
class _Request:
    client: bytes
    number: int
    since_s: float


class SimulatorService:
    """A `Service`. No record leaves before its time on the host's clock."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        driven = settings.devices.scanner.strip().lower() == "sim"
        self._rig = SimulatedRig(settings) if driven else scanning_rig(settings)
        self._rig.count_rate_hz()  # Compiles before the clock starts.
        self._words_file = settings.simulator.words_file
        self._log_words(b"")
        self._instance = secrets.token_hex(8)
        self._fifo = Fifo()
        self._reader: _Request | None = None
        self._stream = self._block = self._words_sent = self._crc32 = 0
        self._state_due_s = self._looked_s = 0.0
        self._socket = _bound(settings.devices.service_address)
        self._start_s = time.perf_counter()

    def step(self) -> list[tuple[str, Body]]:
        """Serve the drivers until there is something to publish."""
        while True:
            self._wait()
            self._run_rig()
            self._take_requests()
            self._answer_reader()
            messages = [(TRUTH, self._stamped(truth)) for truth in self._rig.take_truth()]
            if self._now_s() >= self._state_due_s:
                self._state_due_s = self._now_s() + _STATE_EVERY_S * 0.75
                messages.append((RIG, self._state()))
            if messages:
                return messages

    def close(self) -> None:
        """Let go of the socket."""
        self._socket.close()

    def _now_s(self) -> float:
        return time.perf_counter() - self._start_s

    def _wait(self) -> None:
        rig, fifo = self._rig, self._fifo
        wait_s = _IDLE_S
        if rig.streaming and not fifo.overrun:
            short = fifo.block_words - fifo.words
            if short > 0 or self._reader:
                full_s = rig.time_s + rig.slice_s + short / fifo.rate_hz
                wait_s = min(wait_s, full_s - self._now_s())
            if self._reader:
                wait_s = min(wait_s, self._reader.since_s + WATCHDOG_S - self._now_s())
        if wait_s > _SHORT_S:
            self._socket.poll(int(wait_s * 1000))
        elif wait_s > 0:
            time.sleep(wait_s)

    def _run_rig(self) -> None:
        rig, before_s = self._rig, self._rig.time_s
        if rig.streaming:
            words = rig.advance(min(self._now_s(), before_s + _CATCH_UP_S))
            self._fifo.put(words, rig.time_s - before_s)
        else:
            rig.advance(self._now_s())

    def _take_requests(self) -> None:
        now_s = self._now_s()
        while int(self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
            client, *parts = self._socket.recv_multipart()
            request = _Request(client, -1, now_s)
            try:
                verb, body = decode(parts)
                request = _Request(client, int(body["number"]), now_s)
                if (answer := self._obey(verb, body, request)) is not None:
                    self._send(request, "ok", answer)
            except StreamBrokenError as error:
                self._send(request, "broken", {"why": str(error)})
            except (C2nlosError, LookupError, TypeError, ValueError, OverflowError) as error:
                self._send(request, "error", {"why": str(error)})

    def _obey(self, verb: str, body: Body, request: _Request) -> Body | None:
        if body["instance"] not in (None, self._instance):
            raise DeviceError("The simulator was restarted. Close the device and open it again.")
        if verb == "read":
            if body["stream"] != self._stream or not self._rig.streaming:
                raise StreamBrokenError("Another driver has taken the simulated time tagger.")
            self._reader = request
            return None
        if verb == "hello":
            return {"instance": self._instance}
        if verb == "health":
            laser_hz = self._settings.simulator.laser_hz
            return {"sync_rate_hz": laser_hz, "count_rate_hz": self._rig.count_rate_hz()}
        self._state_due_s = 0.0
        return self._command(verb, body)

    def _command(self, verb: str, body: Body) -> Body:
        rig = self._rig
        match verb:
            case "start":
                window = PicoHarp(**body["window"])
                rig.stop_stream()
                self._run_rig()
                self._stream += 1
                self._block = self._words_sent = self._crc32 = 0
                self._fifo, self._reader = Fifo(), None
                return {"stream": self._stream, "info": asdict(rig.start_stream(window))}
            case "stop":
                if body["stream"] == self._stream:
                    rig.stop_stream()
                    self._fifo, self._reader = Fifo(), None
            case "sweep":
                return {"duration_s": rig.sweep(body["volts"], body["rate_hz"]) + rig.slice_s}
            case "loop":
                return {"rate_hz": rig.loop(body["volts"], body["rate_hz"])}
            case "halt":
                return {"volts": rig.halt()}
            case "shutter":
                rig.shutter(bool(body["is_open"]))
            case _:
                raise InputError(f"The simulator has no command {verb!r}.")
        return {}

    def _answer_reader(self) -> None:
        before_s, self._looked_s = self._looked_s, self._now_s()
        if (reader := self._reader) is None:
            # Whatever passes the longest wait was this process's own absence.
            self._fifo.reader_away(min(self._looked_s - before_s, 1.5 * _IDLE_S))
            return
        if self._fifo.overrun:
            why = "The time tagger's FIFO overran, because it was not read in time."
            self._send(reader, "broken", {"why": why})
        elif (words := self._fifo.take(self._now_s() - reader.since_s)) is not None:
            self._log_words(words.data)
            self._send(reader, "ok", {"block": self._block, "words": words})
            self._block += 1
            self._words_sent += len(words)
            self._crc32 = zlib.crc32(words.data, self._crc32)
        else:
            return
        self._reader = None

    def _send(self, request: _Request, outcome: str, body: Body) -> None:
        parts = encode(outcome, body | {"number": request.number})
        self._socket.send_multipart([request.client, *parts])

    def _log_words(self, data: bytes | memoryview) -> None:
        if self._words_file:
            try:
                with Path(self._words_file).open("ab") as file:
                    file.write(data)
            except OSError as error:
                raise InputError(
                    f"Cannot write {self._words_file}: {error.strerror}. "
                    "Change simulator.words_file."
                ) from error

    def _sent(self) -> Body:
        return {"stream": self._stream, "words_sent": self._words_sent, "crc32": self._crc32}

    def _stamped(self, truth: Body) -> Body:
        ago_s = self._now_s() - self._rig.stream_start_s - truth.pop("end_s")
        return truth | self._sent() | {"end_unix_ns": time.time_ns() - round(ago_s * 1e9)}

    def _state(self) -> Body:
        names = ("shutter_open", "looping", "volts", "streaming")
        return {name: getattr(self._rig, name) for name in names} | self._sent()


def _bound(address: str) -> "zmq.Socket[bytes]":
    if not is_loopback(address):
        raise InputError(
            f"devices.service_address is {address!r}, but the simulator listens only on "
            "127.0.0.1. Leave it unset."
        )
    socket = zmq.Context.instance().socket(zmq.ROUTER)
    socket.linger, socket.maxmsgsize = 0, _LARGEST_REQUEST_BYTES
    try:
        socket.bind(address)
    except zmq.ZMQError as error:
        socket.close()
        raise DeviceError(
            f"The simulator cannot listen on {address}: {error.strerror}. Try again."
        ) from None
    return socket
