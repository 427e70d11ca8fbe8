"""The NI-DAQmx tasks that a scan is made of. Each is closed by the stack that it is made on."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Level, RegenerationMode, TerminalConfiguration
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import WatchdogTask

from c2nlos._util.arrays import Floats
from c2nlos.errors import DeviceError
from c2nlos.settings.devices import Daq

log = logging.getLogger(__name__)

Task = Any

# Always the full range: on some devices a change of range rescales the voltage being held.
_RANGE_V = {"min_val": -10.0, "max_val": 10.0}
_HOST_BUFFER_S = 0.5
_READINGS = 8
_NOT_DONE = -200560


def _quietly(step: Callable[[], None]) -> None:
    # Stopping a failed task repeats its error, which must not keep the rest from closing.
    try:
        step()
    except nidaqmx.errors.Error as error:
        log.debug("While closing a task: %s", error)


def _new(stack: ExitStack) -> Task:
    task = nidaqmx.Task()
    stack.callback(_quietly, task.close)
    return task


class _Watchdog(WatchdogTask):  # type: ignore[misc]
    def __del__(self) -> None:
        """Stay quiet: NI's class says that it was never closed if the device was gone by then."""


def watchdog(stack: ExitStack, daq: Daq) -> Task:
    """Make the device's watchdog task, not yet started."""
    task = _Watchdog(daq.device, timeout=daq.watchdog_s)
    stack.callback(_quietly, task.close)
    return task


def start(stack: ExitStack, task: Task) -> None:
    """Start `task`. The stack stops its tasks in the opposite order."""
    stack.callback(_quietly, task.stop)
    task.start()


def is_done_within(task: Task, timeout_s: float) -> bool:
    """Wait for a finite task, which goes on if the time runs out."""
    try:
        task.wait_until_done(timeout_s)
    except nidaqmx.errors.DaqError as error:
        if error.error_code != _NOT_DONE:
            raise
        return False
    return True


def _analogue(stack: ExitStack, daq: Daq, rate_hz: float, mode: Any, samples: int) -> Task:
    task = _new(stack)
    for output in (daq.x_output, daq.y_output):
        task.ao_channels.add_ao_voltage_chan(f"{daq.device}/{output}", **_RANGE_V)
    # Devices differ in which way they round a rate, so ask for one that needs no rounding.
    exact_hz = daq.timebase_hz / max(1, round(daq.timebase_hz / rate_hz))
    task.timing.cfg_samp_clk_timing(exact_hz, sample_mode=mode, samps_per_chan=samples)
    return task


def single_pass(stack: ExitStack, daq: Daq, volts: Floats, rate_hz: float) -> Task:
    """Load `volts` [2, samples] to be played once."""
    task = _analogue(stack, daq, rate_hz, AcquisitionType.FINITE, volts.shape[1])
    task.write(np.ascontiguousarray(volts), auto_start=False)
    return task


def circle(stack: ExitStack, daq: Daq, volts: Floats, rate_hz: float) -> tuple[Task, float]:
    """Load `volts` [2, samples] to be repeated. Return the task and its true sample rate."""
    samples = volts.shape[1]
    task = _analogue(stack, daq, rate_hz, AcquisitionType.CONTINUOUS, samples)
    true_hz = float(task.timing.samp_clk_rate)
    turns = _regenerate(task, daq, samples, true_hz, "ao")
    task.write(np.ascontiguousarray(np.tile(volts, turns)), auto_start=False)
    return task, true_hz


def marker(stack: ExitStack, daq: Daq, samples: int, rate_hz: float) -> Task:
    """Prepare a pulse at the first of every `samples` ticks of the circle's clock."""
    high = min(max(2, math.ceil(daq.marker_us * 1e-6 * rate_hz)), samples // 2)
    clock, output = f"/{daq.device}/ao/SampleClock", f"{daq.device}/{daq.marker_output}"
    if daq.marker_output.startswith("ctr"):
        return _counter_marker(stack, daq, clock, samples / rate_hz, high / rate_hz)

    with ExitStack() as briefly:  # A line left high would hide the first edge.
        static_line(briefly, output, False)
    task = _new(stack)
    task.do_channels.add_do_chan(output)
    task.timing.cfg_samp_clk_timing(
        rate_hz, source=clock, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=samples
    )
    # Whole port words, because clocked writes of booleans have met driver bugs on USB devices.
    words = np.zeros((_regenerate(task, daq, samples, rate_hz, "do"), samples), np.uint32)
    words[:, :high] = 1 << int(daq.marker_output.rpartition("line")[2])
    writer = DigitalSingleChannelWriter(task.out_stream, auto_start=False)
    writer.write_many_sample_port_uint32(words.ravel())
    return task


def _counter_marker(stack: ExitStack, daq: Daq, clock: str, turn_s: float, high_s: float) -> Task:
    # The circle's clock reaches a counter's source only over RTSI, which USB devices lack. It
    # does reach the gate. So its first tick starts the counter, which then keeps step by counting
    # the timebase that the clock is divided from.
    turn, high = round(turn_s * daq.timebase_hz), round(high_s * daq.timebase_hz)
    if abs(turn - turn_s * daq.timebase_hz) > 0.01:
        raise DeviceError(
            "The DAQ's sample rate is not daq.timebase_hz over a whole number, so a counter's "
            "marker would drift round the circle. Take daq.timebase_hz from its data sheet."
        )
    khz = round(daq.timebase_hz / 1e3)
    timebase = f"{khz}kHz" if khz % 1000 else f"{khz // 1000}MHz"
    task = _new(stack)
    channel = task.co_channels.add_co_pulse_chan_ticks(
        f"{daq.device}/{daq.marker_output}",
        source_terminal=f"/{daq.device}/{timebase}Timebase",
        idle_state=Level.LOW,
        initial_delay=turn,  # It cannot be 0, so the first marker opens the second turn.
        low_ticks=turn - high,
        high_ticks=high,
    )
    channel.co_pulse_term = f"/{daq.device}/{daq.counter_terminal}"
    task.timing.cfg_implicit_timing(sample_mode=AcquisitionType.CONTINUOUS)
    task.triggers.start_trigger.cfg_dig_edge_start_trig(clock)
    return task


def _regenerate(task: Task, daq: Daq, samples: int, rate_hz: float, kind: str) -> int:
    """Make `task` repeat what is written to it, and return how many turns to write."""
    task.out_stream.regen_mode = RegenerationMode.ALLOW_REGENERATION
    if daq.on_board_memory and samples <= task.out_stream.output_onbrd_buf_size:
        setattr(getattr(task, f"{kind}_channels").all, f"{kind}_use_only_on_brd_mem", True)
        return 1
    turns = math.ceil(_HOST_BUFFER_S * rate_hz / samples)
    task.out_stream.output_buf_size = turns * samples
    return turns


def static_line(stack: ExitStack, line: str, is_high: bool) -> Task:
    """Drive a digital line, and keep it from other programs."""
    task = _new(stack)
    task.do_channels.add_do_chan(line)
    task.write(is_high)  # Before the start, which would otherwise drive some earlier level.
    start(stack, task)
    return task


def read_outputs(daq: Daq) -> Floats:
    """Measure both outputs a few times through the device's internal channels: [2, readings]."""
    with ExitStack() as stack:
        task = _new(stack)
        for output in (daq.x_output, daq.y_output):
            task.ai_channels.add_ai_voltage_chan(
                f"{daq.device}/_{output}_vs_aognd",
                terminal_config=TerminalConfiguration.DIFF,
                **_RANGE_V,
            )
        return np.array(task.read(_READINGS, timeout=1.0), dtype=np.float64)
