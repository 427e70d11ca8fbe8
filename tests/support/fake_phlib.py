"""Build and steer the C stand-in for PHLib."""

import ctypes
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

OVERFLOW = 0xF0000000
_SOURCE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(ctypes.c_uint), ctypes.c_int)


def build(folder):
    """Return the path of the compiled stand-in, or None where there is no C compiler."""
    compiler = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if compiler is None:
        return None
    source, target = Path(__file__).parents[1] / "drivers" / "phlib_standin.c", folder / "phlib.so"
    flags = ["-std=c99", "-Wall", "-shared", "-fPIC"]
    if sys.platform == "linux":  # Its variables have short names, which the process may have too.
        flags.append("-Wl,-Bsymbolic")
    subprocess.run([compiler, *flags, "-o", target, source], check=True)
    return target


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

        def pull(buffer, room):
            if not buffer:
                light.start() if room else light.stop()
                return 0
            words = np.ascontiguousarray(light.read()[:room])
            ctypes.memmove(buffer, words.ctypes.data, words.nbytes)
            return len(words)

        self.light, self._callback = light, _SOURCE(pull)
        address = ctypes.cast(self._callback, ctypes.c_void_p).value
        ctypes.c_void_p.in_dll(self.library, "source").value = address
