"""A strict stand-in for NI's driver, to go under the real `nidaqmx.Task`: one USB-6343.

What the device would refuse raises `DaqError` with NI's code. What it would accept but a rig must
never see fails an assertion.
"""

import functools
import inspect
import itertools
import math
import re
from dataclasses import dataclass, field

import numpy as np
from nidaqmx._base_interpreter import BaseInterpreter
from nidaqmx.constants import AcquisitionType, ChannelType, Level, UsageTypeAI
from nidaqmx.errors import DaqError
from nidaqmx.utils import unflatten_channel_string

CONTINUOUS = AcquisitionType.CONTINUOUS.value
AI, AO, DO, CO = (
    ChannelType.ANALOG_INPUT,
    ChannelType.ANALOG_OUTPUT,
    ChannelType.DIGITAL_OUTPUT,
    ChannelType.COUNTER_OUTPUT,
)
_CHANNELS = {
    AI: r"_ao[0-3]_vs_aognd",
    AO: r"ao[0-3]",
    DO: r"port0/line([12]?\d|3[01])|port[12]/line[0-7]",
    CO: r"ctr[0-3]",
}
_ALWAYS_LOCAL = ("clear_task", "get_task_attribute_string", "get_system_info_attribute_uint32")


def need(condition, code, text):
    if not condition:
        raise DaqError(f"{text}\nMore words from NI.", code)


@dataclass
class Task:
    kind: ChannelType | None = None
    channels: list = field(default_factory=list)
    mode: int | None = None  # None while on demand.
    rate_hz: float = 0.0
    samples: int = 0
    data: np.ndarray | None = None
    on_board: bool = False
    running: bool = False
    reserved: bool = False
    attributes: dict = field(default_factory=dict)


def _checked(cls):
    """Hold every call to the real interpreter's signature, and let any of them fail."""

    def guard(method):
        signature = inspect.signature(getattr(BaseInterpreter, method.__name__))

        @functools.wraps(method)
        def call(self, *args, **kwargs):
            given = signature.bind(self, *args, **kwargs).arguments
            for value in given.values():
                assert not isinstance(value, np.ndarray) or value.flags.c_contiguous
            need("task" not in given or given["task"] in self.tasks, -200088, "No such task.")
            if method.__name__ not in _ALWAYS_LOCAL:
                self.calls.append(method.__name__)
                need(not self.unplugged, -50405, "The transfer was aborted.")
                code = self.faults.pop(len(self.calls), 0) or self.faults.pop(method.__name__, 0)
                need(not code, code, "An injected fault.")
            if "task" in given:
                args = (self.tasks[args[0]], *args[1:])
            return method(self, *args, **kwargs)

        return call

    for name, method in list(vars(cls).items()):
        if hasattr(BaseInterpreter, name) and not name.startswith("_"):
            setattr(cls, name, guard(method))
    return cls


@_checked
class FakeDaqmx:
    """`played` lists every voltage given out, in order. `rig` is a scanner that follows them."""

    def __init__(self, rig=None, shutter_line="port1/line0"):
        self.rig, self.shutter_line = rig, shutter_line
        self.devices = ["Dev1"]
        self.fifo = {AO: 8191, DO: 2047}
        self.tasks, self.calls, self.faults, self.foreign = {}, [], {}, set()
        self.unplugged, self.background_fault, self.ended = False, 0, False
        self.held_v, self.read_error_v = np.zeros(4), 0.0
        self.lines, self.played, self.shutter_at = {}, [], []
        self.circle = self.marker = self.orphan = None
        self._handles, self._random = itertools.count(1), np.random.default_rng(0)

    def _add(self, task, kind, name):
        device, _, channel = name.partition("/")
        need(device.lower() in map(str.lower, self.devices), -200220, "No such device.")
        need(re.fullmatch(_CHANNELS[kind], channel), -200170, f"No channel {channel}.")
        assert task.kind in (None, kind)
        task.kind, self._last = kind, name
        task.channels.append(name)

    def _names(self, task):
        return [name.partition("/")[2] for name in task.channels]

    def _outputs(self, task):
        return [int(re.search(r"\d", name)[0]) for name in self._names(task)]

    def _reserve(self, task):
        # Clocked tasks of one kind share a timing engine.
        def claims(holder):
            return {*self._names(holder), *([holder.kind] if holder.mode else [])}

        others = [claims(t) for t in self.tasks.values() if t is not task and t.reserved]
        need(not claims(task) & self.foreign.union(*others), -50103, "The resource is reserved.")
        task.reserved = True
        if task.kind == AO and self.orphan is not None:
            self.held_v[:2], self.orphan = self.orphan[:, 123], None

    def _play(self, task, volts):
        self.held_v[self._outputs(task)] = volts[:, -1]
        self.played.append(volts)
        self.shutter_at.append(self.lines.get(self.shutter_line))

    def _load(self, task, samples, auto_start, data):
        need(task.mode and samples >= 2, -200609, "The buffer is too small.")
        assert not auto_start and not task.running
        assert samples == task.attributes.get(0x186D, samples) == data.shape[-1]
        room = self.fifo[task.kind] // len(task.channels)
        need(not task.on_board or samples <= room, -200341, "It does not fit on board.")
        self._reserve(task)
        task.data = data.copy()
        return samples

    def _marker_edges(self, samples):
        """Return the samples of a turn at which the armed marker task rises."""
        (task,) = (t for t in self.tasks.values() if t.kind in (DO, CO) and t.mode and t.running)
        assert task.attributes["clock"].lower() == f"/{self.devices[0]}/ao/SampleClock".lower()
        self.marker = task
        if task.kind == CO:
            delay, low, high = task.attributes["ticks"]
            assert low + high == samples and 0x18E1 in task.attributes
            return {(delay - 1) % samples}
        (line,) = self._names(task)
        assert self.lines.get(line) is False, "the first edge would be missed"
        assert len(task.data) % samples == 0
        levels = task.data >> int(line.rpartition("line")[2]) & 1
        return set(np.flatnonzero(levels > np.roll(levels, 1)) % samples)

    def get_system_info_attribute_uint32(self, attribute):
        return 24

    def get_system_info_attribute_string(self, attribute):
        return {0x193B: ", ".join(self.devices)}[attribute]

    def create_task(self, name):
        assert not name, "a name would clash with a task that failed to close"
        self.tasks[handle := next(self._handles)] = Task()
        return handle, True

    def clear_task(self, task):
        self._end(task)
        self.tasks = {handle: other for handle, other in self.tasks.items() if other is not task}
        need(not self.unplugged, -50405, "The transfer was aborted.")

    def get_task_attribute_string(self, task, attribute):
        return {0x1276: "_unnamed", 0x1273: ", ".join(task.channels)}[attribute]

    def get_read_attribute_string(self, task, attribute):
        return {0x1823: ", ".join(task.channels)}[attribute]

    def create_ao_voltage_chan(self, task, channel, name, low_v, high_v, units, scale):
        need(-10 <= low_v < high_v <= 10, -200077, "No such range.")
        self._add(task, AO, channel)

    def create_ai_voltage_chan(self, task, channel, name, wiring, low_v, high_v, units, scale):
        self._add(task, AI, channel)

    def create_do_chan(self, task, lines, name, grouping):
        self._add(task, DO, lines)

    def create_co_pulse_chan_ticks(self, task, counter, clock, name, idle, delay, low, high):
        need(min(delay, low, high) >= 2, -200077, "Too few ticks.")
        assert idle == Level.LOW.value
        self._add(task, CO, counter)
        task.attributes |= {"clock": clock, "ticks": (delay, low, high)}

    def get_chan_attribute_int32(self, task, channel, attribute):
        assert set(unflatten_channel_string(channel)) - {""} <= set(task.channels)
        return {0x187F: task.kind.value, 0x695: UsageTypeAI.VOLTAGE.value}[attribute]

    def set_chan_attribute_bool(self, task, channel, attribute, value):
        assert attribute == {AO: 0x183A, DO: 0x2265}[task.kind] and task.data is None
        task.on_board = value

    def set_chan_attribute_string(self, task, channel, attribute, value):
        need(re.fullmatch(r"/\w+/PFI(\d|1[0-5])", value), -89120, "No such terminal.")
        task.attributes[attribute] = value

    def cfg_samp_clk_timing(self, task, rate_hz, source, edge, mode, samples):
        need(rate_hz <= 917_431, -200077, "The rate is too high.")
        need(all("port0" in n or "ao" in n for n in self._names(task)), -200452, "Static line.")
        assert isinstance(samples, int) and bool(source) == (task.kind == DO)
        # It rounds the rate up, so a driver that counts on the nearest one is caught.
        task.rate_hz = 1e8 / math.floor(1e8 / rate_hz + 1e-9)
        task.mode, task.samples, task.attributes["clock"] = mode, samples, source

    def cfg_implicit_timing(self, task, mode, samples):
        assert task.kind == CO and mode == CONTINUOUS
        task.mode = mode

    def get_timing_attribute_double(self, task, attribute):
        return {0x1344: task.rate_hz}[attribute]

    def get_buffer_attribute_uint32(self, task, attribute):
        return {0x230B: self.fifo[task.kind] // len(task.channels)}[attribute]

    def set_buffer_attribute_uint32(self, task, attribute, value):
        task.attributes[attribute] = value

    def set_write_attribute_int32(self, task, attribute, value):
        task.attributes[attribute] = value

    def get_write_attribute_uint32(self, task, attribute):
        return {0x217E: len(task.channels), 0x217F: 1}[attribute]

    def write_analog_f64(self, task, samples, auto_start, timeout, layout, volts):
        need(np.all(np.abs(volts) <= 10), -200561, "A sample is out of range.")
        assert volts.dtype == np.float64 and volts.shape == (len(task.channels), samples)
        return self._load(task, samples, auto_start, volts)

    def write_digital_u32(self, task, samples, auto_start, timeout, layout, words):
        assert words.dtype == np.uint32
        return self._load(task, samples, auto_start, words)

    def write_digital_lines(self, task, samples, auto_start, timeout, layout, level):
        assert task.mode is None, "clocked writes of booleans meet driver bugs"
        need(auto_start or task.running, -200846, "The task is not running.")
        self._reserve(task)
        (line,) = self._names(task)
        self.lines[line] = bool(level)
        if self.rig and line == self.shutter_line:
            self.rig.shutter(bool(level))
        return 1

    def read_analog_f64(self, task, samples, timeout, layout, volts):
        self._reserve(task)
        noise_v = self._random.normal(self.read_error_v, 1e-3, volts.shape)
        volts[:] = self.held_v[self._outputs(task), None] + noise_v
        if self.orphan is not None:
            volts[:] = self.orphan[:, self._random.integers(self.orphan.shape[1], size=samples)]
        return volts, samples

    def start_task(self, task):
        need(not task.running, -200479, "It is running.")
        need(task.kind == CO or not task.mode or task.data is not None, -200462, "No data.")
        self._reserve(task)
        task.running = True
        if task.kind == AO and task.mode == CONTINUOUS:
            assert self._marker_edges(task.samples) == {0}
            self.circle, turn = task, task.data[:, : task.samples]
            self._play(task, turn)
            if self.rig:
                self.rig.loop(turn, task.rate_hz)

    def wait_until_task_done(self, task, timeout_s):
        assert task.running and task.samples == task.data.shape[1]
        need(timeout_s > task.samples / task.rate_hz, -200560, "It is not done.")
        self._play(task, task.data)
        if self.rig:
            self.rig.sweep(task.data, task.rate_hz)

    def is_task_done(self, task):
        need(task.rate_hz <= 840_000 * 1.01, -200018, "The converter ran dry.")
        need(not self.background_fault, self.background_fault, "A fault in the background.")
        return self.ended or not task.running

    def stop_task(self, task):
        fault = self.background_fault if task is self.circle else 0
        self._end(task)
        need(not fault, fault, "A fault in the background.")

    def _end(self, task):
        task.running = task.reserved = False
        if task is self.circle:
            self.circle, self.background_fault = None, 0
            self._play(task, task.data[:, : self._random.integers(task.samples) + 1])
            if self.rig:
                self.held_v[self._outputs(task)] = self.rig.halt()

    def internal_get_last_created_chan(self):
        return self._last
