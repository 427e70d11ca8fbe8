"""A time tagger and a scanner for c2nlos. Replace the parts marked "Your device"."""

import time

import numpy as np

from c2nlos.devices import TaggerHealth
from c2nlos.errors import DeviceError
from c2nlos.stream import StreamInfo

PHOTON, MARKER, WRAP = 0x1000_0000, 0xF001_0000, 0xF000_0000


def t3_words(first, end, photon_sync, photon_bin, marker_sync):
    """Pack what happened from laser pulse `first` up to, but without, `end`."""
    wrap_sync = np.arange((max(first, 1) + 65535) // 65536 * 65536, end, 65536)
    inside = (photon_bin >= 0) & (photon_bin < 4096)
    sync = np.concatenate([wrap_sync, marker_sync, photon_sync[inside]])
    kind = np.repeat([WRAP, MARKER, PHOTON], [len(wrap_sync), len(marker_sync), inside.sum()])
    kind[kind == PHOTON] |= photon_bin[inside] << 16
    return (kind | sync % 65536)[np.argsort(sync, kind="stable")].astype(np.uint32)


class MyTagger:
    def __init__(self, settings):
        self.laser_hz = float(settings.devices.options.get("laser_hz", 10e6))
        self.bin_s = 4e-12 * 2**settings.picoharp.binning
        self.offset_s = settings.picoharp.offset_ps * 1e-12
        self.began_s = None

    def missing(self):
        return []  # Such as ["The Acme library is not installed. It is on Acme's disc."]

    def open(self):
        self.random = np.random.default_rng(0)  # Your device: connect and set it up.

    def start(self):
        self.began_s, self.sync = time.perf_counter(), 0  # Your device: start measuring.
        return StreamInfo(self.laser_hz, self.bin_s, offset_s=self.offset_s, device="My tagger")

    def read(self):
        if self.began_s is None:
            raise DeviceError("My tagger is not measuring. Start it before reading.")
        # Your device: fetch what has arrived. Here, a wall 5 ns after the pulse, and markers.
        time.sleep(0.005)
        first, self.sync = self.sync, int((time.perf_counter() - self.began_s) * self.laser_hz)
        photon_sync = self.random.integers(first, self.sync, (self.sync - first) // 100)
        delay_s = self.random.normal(5e-9, 35e-12, len(photon_sync))
        turn = round(self.laser_hz / 130)
        marker_sync = np.arange((first + turn - 1) // turn * turn, self.sync, turn)

        photon_bin = np.floor((delay_s - self.offset_s) / self.bin_s).astype(np.int64)
        return t3_words(first, self.sync, photon_sync, photon_bin, marker_sync)

    def health(self):
        return TaggerHealth(sync_rate_hz=self.laser_hz)

    def stop(self):
        self.began_s = None

    def close(self):
        self.stop()


class MyScanner:
    def __init__(self, settings):
        self.held_v, self.is_lit = (0.0, 0.0), False

    def missing(self):
        return []

    def open(self):
        self.shutter(False)  # Your device: connect, and find out what the outputs hold.

    def sweep(self, volts, sample_rate_hz):
        time.sleep(volts.shape[1] / sample_rate_hz)  # Your device: play once, and wait.
        self.held_v = tuple(volts[:, -1].tolist())

    def loop(self, volts, sample_rate_hz):
        self.held_v = tuple(volts[:, 0].tolist())  # Your device: arm the marker, then repeat.
        return sample_rate_hz

    def halt(self):
        return self.held_v  # Your device: stop, and read the outputs back.

    def shutter(self, is_open):
        self.is_lit = is_open  # Your device: set a digital line.

    def poll(self):
        pass  # Your device: raise DeviceError if it has stopped.

    def close(self):
        self.shutter(False)
        self.halt()
