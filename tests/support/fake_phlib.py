"""Build and steer the C stand-in for PicoQuant's libraries."""

import ctypes
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

OVERFLOW = 0xF0000000
PREFIXES = {
    "picoharp": "PH",
    "multiharp": "MH",
    "picoharp330": "PH330",
    "hydraharp": "HH",
    "timeharp260": "TH260",
}
LATER_MODELS = list(PREFIXES)[1:]
_SOURCE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_uint), ctypes.c_int)


def build(folder, model="picoharp"):
    """Return the path of the compiled stand-in, or None where there is no C compiler."""
    if ready_made := os.environ.get("C2NLOS_STANDINS"):  # Under Wine, which has none.
        return Path(ready_made, f"{PREFIXES[model]}.dll")
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        return None
    source = Path(__file__).parents[1] / "drivers" / "phlib_standin.c"
    target = folder / f"{model}.{'dll' if sys.platform == 'win32' else 'so'}"
    flags = ["-std=c99", "-Wall", "-shared", "-fPIC", f"-D{PREFIXES[model]}="]
    if sys.platform == "linux":  # Its variables have short names, which the process may have too.
        flags.append("-Wl,-Bsymbolic")
    elif sys.platform == "win32":
        flags += ["-static", "-pthread"]
    if not target.exists():
        subprocess.run([compiler, *flags, "-o", target, source], check=True)
    return target


def library_setting(model, path):
    """The changes that choose a model and its stand-in."""
    section = "picoharp" if model == "picoharp" else "tagger"
    return {"devices.tagger": model, f"{section}.library": str(path)}


class LaterLayout:
    """Gives a source of PicoHarp 300 words as a later model would have recorded it."""

    def __init__(self, light, standin):
        self.light, self.standin, self.stop = light, standin, light.stop
        self._random = np.random.default_rng(0)

    def start(self):
        self.light.start()
        self._wraps_in = self._wraps_out = 0

    def read(self):
        words = self.light.read().astype(np.int64)
        if not len(words):
            return words.astype(np.uint32)
        wraps = self._wraps_in + np.cumsum(words == OVERFLOW)
        sync, payload = 65536 * wraps + words % 65536, words >> 16 & 0xFFF
        bin_ps = self.standin["base_ps"] << self.standin["binning"]
        dtime = (payload + self._random.random(len(words))) * self.light.bin_ps // bin_ps
        channel = (self.standin["inputs_on"] & -self.standin["inputs_on"]).bit_length() - 1
        is_photon = words >> 28 == 1
        top = np.where(is_photon, channel << 15 | dtime.astype(np.int64), 64 + payload << 15)
        # One overflow record stands for all the wraps since the last record.
        reached = np.maximum.accumulate(np.append(self._wraps_out, sync >> 10))
        overflows = np.diff(reached)
        self._wraps_in, self._wraps_out = wraps[-1], reached[-1]
        # A marker that came out of order must stay after the overflow that it follows.
        nsync = np.maximum(sync - 1024 * reached[1:], 0)
        pairs = np.column_stack([127 << 25 | overflows, top << 10 | nsync])
        kept = np.where(is_photon, dtime < 32768, payload > 0)
        return pairs[np.column_stack([overflows > 0, kept])].astype(np.uint32)


def steady_words(first_sync, end_sync, every, turn_syncs=76_900):
    """A photon every `every` syncs, and marker 1 once a turn, as a PicoHarp would send them."""

    def multiples(step):
        return np.arange(-(-first_sync // step) * step, end_sync, step)

    wraps = multiples(65536)
    parts = [(wraps[wraps > 0], OVERFLOW), (multiples(turn_syncs), 0xF0010000)]
    parts.append((multiples(every), 0x11F40000))
    syncs = np.concatenate([part for part, _ in parts])
    words = np.concatenate([word | part % 65536 for part, word in parts])
    return words[np.argsort(syncs, kind="stable")].astype(np.uint32)


class SteadyLight:
    """Records in real time, at the stand-in's `laser_hz` and `count_hz`."""

    bin_ps = 8

    def __init__(self, standin):
        self.standin, self.sent = standin, []

    def start(self):
        self.then_s, self.sync, self.sent = time.perf_counter(), 0, []

    def read(self):
        now_s, laser_hz = time.perf_counter(), self.standin["laser_hz"]
        first = self.sync
        self.sync += round((now_s - self.then_s) * laser_hz)
        self.then_s = now_s
        every = max(1, laser_hz // self.standin["count_hz"]) if self.standin["count_hz"] else 2**60
        self.sent.append(steady_words(first, self.sync, every))
        return self.sent[-1]

    def stop(self):
        pass


class StandIn:
    """The stand-in's variables, by name. Loading the same path again reaches the same ones."""

    def __init__(self, path):
        self.path = str(path)
        self.library = ctypes.CDLL(self.path)
        self.is_later = not hasattr(self.library, "PH_ReadFiFo")
        self.slots = (ctypes.c_int * 8).in_dll(self.library, "slots")
        self.states = (ctypes.c_int * 8).in_dll(self.library, "states")
        self.feed(SteadyLight(self))

    def __getitem__(self, name):
        return ctypes.c_int.in_dll(self.library, name).value

    def set(self, **values):
        for name, value in values.items():
            ctypes.c_int.in_dll(self.library, name).value = value

    @property
    def misuse(self):
        """The first call that broke the library's rules."""
        return (ctypes.c_char * 256).in_dll(self.library, "misuse").value.decode()

    def fail(self, function, code, times=1):
        """Make `function` fail: a name, `*` for all, or the number of calls that pass first."""
        by_name = isinstance(function, str)
        (ctypes.c_char * 64).in_dll(self.library, "fail_name").value = (
            function.encode() if by_name else b""
        )
        self.set(fail_code=code, fail_times=times)
        self.set(fail_at=-1 if by_name else self["calls"] + function)

    def feed(self, light):
        """Take records from anything with a tagger's `start`, `read` and `stop`."""
        self.light = light
        light = LaterLayout(light, self) if self.is_later else light

        def pull(buffer, room):
            if not buffer:
                light.start() if room else light.stop()
                return 0
            words = np.ascontiguousarray(light.read()[:room])
            ctypes.memmove(buffer, words.ctypes.data, words.nbytes)
            return len(words)

        self._callback = _SOURCE(pull)
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        ctypes.c_void_p.in_dll(self.library, "source").value = address
