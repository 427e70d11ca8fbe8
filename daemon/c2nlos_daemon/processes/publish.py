"""The publish process: numbers every message and sends it to subscribers.

Takes: messages of any topic from the other processes. Makes `sinogram` from `photons`.
Tells the supervisor which pictures are `wanted`, so that nobody makes the others.
"""

import time
from collections import Counter

import numpy as np
import zmq

from c2nlos.model.frame import Frame
from c2nlos.model.sinogram import bin_frames
from c2nlos.protocol.messages import (
    ALIGNMENT,
    PHOTONS,
    POSITIONS,
    PROTOCOL_VERSION,
    SINOGRAM,
    STATUS,
    Body,
    FrameReader,
    encode,
    unpack,
)
from c2nlos_daemon.net.keys import require_keys
from c2nlos_daemon.net.sockets import FLUSH_MS, bind, received, send_parts, tune, waiting
from c2nlos_daemon.processes.worker import STEP_S, Worker

_ANGLES, _RANGE_BINS = 128, 512
_LISTEN_S = 0.05
_YIELD_S = 0.0002


class PublishWorker(Worker):
    """Owns the public stream."""

    def prepare(self) -> None:
        """Bind both ends."""
        network = self.plan.settings.network
        self._inbox = self.receiver(self.plan.outbox_address)
        self._public = self.context.socket(zmq.XPUB)
        tune(self._public, FLUSH_MS)
        if network.keys and network.encrypt_stream:
            require_keys(self._public, network.keys)
        bind(self._public, network.publish, "publish")
        self._run = ""
        self._seq: Counter[str] = Counter()
        self._prefixes: set[bytes] = set()
        self._wanted: set[str] = set()
        self._listened_s = 0.0
        self._read_frame = FrameReader()
        self._frames: list[Frame] = []
        self._pictured = -1

    def do_start(self) -> None:
        """Say that nobody listens yet."""
        self.link.post("wanted", topics=[])

    def step(self) -> None:
        """Pass on the next message."""
        if packed := received(self._inbox, STEP_S):
            self._pass_on(packed)
        if time.perf_counter() > self._listened_s + _LISTEN_S:
            self._listened_s = time.perf_counter()
            self._listen()

    def _pass_on(self, packed: bytes) -> None:
        topic, body = unpack(packed)
        if topic in (POSITIONS, STATUS):
            self._run = body["run"]
        if topic != PHOTONS or PHOTONS in self._wanted:
            self._publish(topic, body)
        if topic == POSITIONS:
            self.passed_on(body["end_unix_ns"], _YIELD_S)
        elif topic == PHOTONS and SINOGRAM in self._wanted:
            self._picture(self._read_frame(body))

    def _publish(self, topic: str, body: Body) -> None:
        stamp = {"v": PROTOCOL_VERSION, "run": self._run, "seq": self._seq[topic]}
        send_parts(self._public, encode(topic, stamp | body | {"sent_unix_ns": time.time_ns()}))
        self._seq[topic] += 1
        self.counts["messages"] += 1

    def _picture(self, frame: Frame) -> None:
        self._frames.append(frame)
        tick = int(frame.time_s * self.plan.settings.network.display_hz)
        if tick == self._pictured:
            return
        frames, self._frames, self._pictured = self._frames, [], tick
        bin_m = max(float(frame.far_m.max()), 1.0) / _RANGE_BINS
        counts = bin_frames(frames, _ANGLES, bin_m / 2, bin_m, _RANGE_BINS)
        body = {
            "frame": frame.index,
            "time_s": frame.time_s,
            "revolutions": len(frames),
            **frame.pattern.as_keys(),
            "start_m": bin_m / 2,
            "bin_m": bin_m,
            "counts": np.minimum(counts, 65535).astype("<u2"),
        }
        self._publish(SINOGRAM, body)
        self.counts["sinograms"] += 1

    def _listen(self) -> None:
        for news in waiting(self._public):
            if news[:1] == b"\x01":
                self._prefixes.add(news[1:])
            elif news[:1] == b"\x00":
                self._prefixes.discard(news[1:])
        prefixes = tuple(self._prefixes)
        wanted = {t for t in (SINOGRAM, PHOTONS, ALIGNMENT) if t.encode().startswith(prefixes)}
        if wanted != self._wanted:
            self._wanted = wanted
            self._frames.clear()
            self.link.post("wanted", topics=[PHOTONS if t == SINOGRAM else t for t in wanted])

    def close(self) -> None:
        """Publish the last results."""
        deadline_s = time.perf_counter() + 1.0
        while time.perf_counter() < deadline_s and (packed := received(self._inbox, STEP_S)):
            self._pass_on(packed)


WORKER = PublishWorker
