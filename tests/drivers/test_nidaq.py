"""The NI-DAQ driver, through the real nidaqmx package, on a strict stand-in for the device."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from nidaqmx.errors import DaqNotFoundError

from c2nlos.errors import DeviceError, InputError, MissingLibraryError
from c2nlos.rig.waveform import circle_waveform
from c2nlos.settings import Settings
from c2nlos_daemon.drivers.nidaq import NiDaqScanner
from c2nlos_daemon.drivers.safe_scanner import SafeScanner

SHUTTER = "port1/line0"


def mirrors_of(settings):
    return SafeScanner(NiDaqScanner(settings), settings)


def largest_step_v(daqmx, start_v=(0, 0)):
    return np.abs(np.diff(np.column_stack([start_v, *daqmx.played]))).max()


def test_the_circle_repeats_on_the_device_at_the_rate_read_back(daqmx, shuttered):
    circle = circle_waveform(shuttered)
    with mirrors_of(shuttered) as mirrors:
        assert mirrors.scan(circle) == pytest.approx(1e8 / 769 / 1000)
        np.testing.assert_array_equal(daqmx.circle.data, circle.volts)
        assert daqmx.circle.on_board and daqmx.marker.on_board
        assert np.flatnonzero(daqmx.marker.data).tolist() == [0, 1, 2, 3]
        assert daqmx.lines[SHUTTER]
        mirrors.poll()
    assert not daqmx.lines[SHUTTER]


def test_the_nearest_rate_is_reached_whichever_way_the_device_rounds(daqmx):
    settings = Settings().changed({"mirrors.samples_per_turn": 2000})
    with mirrors_of(settings) as mirrors:
        assert mirrors.scan(circle_waveform(settings)) == pytest.approx(1e8 / 385 / 2000)


@pytest.mark.parametrize(
    "changes",
    [
        {"daq.marker_output": "ctr1", "daq.counter_terminal": "pfi 3"},
        {
            "daq.marker_output": "ctr0",
            "daq.counter_terminal": "P1.2",
            "daq.shutter_output": "PFI12",
        },
        {"daq.marker_output": "ctr00", "daq.timebase_hz": 20e6, "scan.rate_hz": 5},
        {"daq.shutter_output": "port2/line4"},
        {"daq.marker_output": "P0.17", "daq.device": "dev1"},
        {"daq.x_output": "/Dev1/AO3", "daq.y_output": "AO 1"},
        {"daq.marker_us": 0.1, "mirrors.samples_per_turn": 64, "daq.marker_output": "ctr0"},
    ],
)
def test_other_wirings(daqmx, changes):
    settings = Settings().changed(changes)
    circle = circle_waveform(settings)
    with mirrors_of(settings) as mirrors:
        mirrors.scan(circle)
        assert daqmx.marker.channels[0].endswith(settings.daq.marker_output)
        assert daqmx.held_v[int(settings.daq.x_output[2:])] == circle.volts[0, -1]
    assert not daqmx.held_v.any()


@pytest.mark.parametrize(
    ("changes", "on_board"),
    [
        ({"mirrors.samples_per_turn": 3000}, (True, False)),
        ({"daq.on_board_memory": False}, (False, False)),
    ],
)
def test_what_is_not_on_board_gets_a_long_buffer_of_whole_turns(daqmx, changes, on_board):
    settings = Settings().changed(changes)
    with mirrors_of(settings) as mirrors:
        mirrors.scan(circle_waveform(settings))
        for task, expected in zip((daqmx.circle, daqmx.marker), on_board, strict=True):
            turns = task.data.shape[-1] / settings.mirrors.samples_per_turn
            assert task.on_board == expected
            assert turns == (1 if expected else round(turns)) and (expected or turns >= 65)


def test_many_restarts_never_jump_and_ramp_only_in_the_dark(daqmx, shuttered):
    with mirrors_of(shuttered) as mirrors:
        for radius_m in (0.5, 0.2, 0.45, 0.1) * 5:
            mirrors.scan(circle_waveform(shuttered.changed({"scan.radius_m": radius_m})))
            if radius_m == 0.1:
                mirrors.park()
    assert largest_step_v(daqmx) < 0.025  # One sample of the largest circle.
    assert not any(daqmx.shutter_at)


@pytest.mark.parametrize("still_running", [False, True])
def test_after_a_kill_the_shutter_closes_first_and_the_ramp_starts_where_the_mirrors_are(
    daqmx, shuttered, still_running
):
    volts = circle_waveform(shuttered).volts
    daqmx.held_v[:2], daqmx.lines[SHUTTER] = volts[:, 123], True
    daqmx.orphan = volts if still_running else None
    with mirrors_of(shuttered):
        assert daqmx.shutter_at == [False]
        assert largest_step_v(daqmx, volts[:, 123]) < 0.005
        assert not daqmx.held_v.any()


def test_opening_the_driver_moves_nothing(daqmx, shuttered):
    daqmx.held_v[:2] = 1.5, -2
    with closing(NiDaqScanner(shuttered)) as scanner:
        scanner.open()
        assert scanner.halt() == pytest.approx((1.5, -2), abs=0.005)
    assert daqmx.played == []


@pytest.mark.parametrize("why", ["off", "busy", "wrong"])
def test_without_read_back_it_still_parks_and_jumps_at_most_one_radius(daqmx, why, caplog):
    settings = Settings().changed({"daq.read_back": why != "off", "mirrors.park_v": (0.2, 0.1)})
    circle = circle_waveform(settings)
    if why == "busy":
        daqmx.foreign = {"_ao0_vs_aognd"}
    with mirrors_of(settings) as mirrors:
        daqmx.read_error_v = 3.0 if why == "wrong" else 0.0
        mirrors.scan(circle)
    assert daqmx.held_v[:2].tolist() == [0.2, 0.1]
    assert largest_step_v(daqmx) <= np.abs(circle.volts).max() + 0.05
    assert {"off": "", "busy": "with a jump", "wrong": "short circuit"}[why] in caplog.text
    assert ("read_analog_f64" in daqmx.calls) == (why != "off")


def test_the_circle_goes_on_until_the_shutter_has_had_time_to_close(daqmx, shuttered, monkeypatch):
    settings, waits = shuttered.changed({"daq.shutter_ms": 35}), []

    def sleep(duration_s):
        waits.append((round(duration_s, 6), daqmx.lines[SHUTTER], daqmx.circle is not None))

    monkeypatch.setattr("c2nlos_daemon.drivers.nidaq_shutter.time", SimpleNamespace(sleep=sleep))
    with mirrors_of(settings) as mirrors:
        mirrors.scan(circle_waveform(settings))
    assert waits == [(0.035, False, False), (0.035, True, True), (0.035, False, True)]


def test_a_shutter_that_opens_on_low(daqmx, shuttered):
    settings = shuttered.changed({"daq.shutter_open_level": "low"})
    with mirrors_of(settings) as mirrors:
        assert daqmx.lines[SHUTTER] is True
        mirrors.scan(circle_waveform(settings))
        assert daqmx.lines[SHUTTER] is False
    assert daqmx.lines[SHUTTER] is True


@pytest.mark.parametrize("marker", ["port0/line0", "ctr0"])
def test_whichever_call_fails_every_task_closes_and_the_mirrors_park(daqmx, shuttered, marker):
    settings = shuttered.changed({"daq.marker_output": marker, "mirrors.ramp_s": 0.05})
    circle = circle_waveform(settings)

    def session():
        with mirrors_of(settings) as mirrors:
            mirrors.scan(circle)
            mirrors.poll()
            mirrors.park()

    session()
    steps, failures = len(daqmx.calls), 0
    for step in range(1, steps + 1):
        daqmx.calls, daqmx.faults = [], {step: -200077}
        try:
            session()
        except DeviceError as error:
            failures += 1
            assert "NI error -200077" in str(error) and "\n" not in str(error)
        assert not daqmx.faults and not daqmx.tasks, daqmx.calls[step - 1]
        assert not daqmx.lines[SHUTTER] and not daqmx.held_v.any(), daqmx.calls[step - 1]
    assert failures > steps / 2 > 40


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"background_fault": -200621}, "on_board_memory"), ({"ended": True}, "by itself")],
)
def test_a_fault_in_the_background_comes_out_of_poll_and_parks(daqmx, shuttered, fault, words):
    with mirrors_of(shuttered) as mirrors:
        mirrors.scan(circle_waveform(shuttered))
        vars(daqmx).update(fault)
        with pytest.raises(DeviceError, match=words):
            mirrors.poll()
        assert not daqmx.lines[SHUTTER] and not daqmx.held_v.any()
        assert largest_step_v(daqmx) < 0.025


def test_a_pulled_cable_is_reported_and_the_device_can_come_back(daqmx, shuttered, caplog):
    with mirrors_of(shuttered) as mirrors:
        mirrors.scan(circle_waveform(shuttered))
        daqmx.unplugged = True
        with pytest.raises(DeviceError, match="USB cable"):
            mirrors.poll()
        mirrors.close()
        assert "Block the beam" in caplog.text and not daqmx.tasks
        daqmx.unplugged = False
        mirrors.open()
        assert not daqmx.lines[SHUTTER] and not daqmx.held_v.any()
        mirrors.scan(circle_waveform(shuttered))


@pytest.mark.parametrize(
    ("device", "changes", "kind", "words"),
    [
        ({"devices": []}, {}, DeviceError, "finds no device"),
        ({"devices": ["Dev2", "Galvo"]}, {}, DeviceError, "'Dev1'.*Dev2, Galvo"),
        ({"foreign": {"ao1"}}, {}, DeviceError, "Another program holds it"),
        ({}, {"daq.y_output": "ao7"}, DeviceError, "pinout"),
        ({}, {"daq.shutter_output": "port3/line0"}, DeviceError, "shutter.*pinout"),
        ({}, {"scan.rate_hz": 220, "mirrors.samples_per_turn": 4000}, InputError, "3818 or less"),
    ],
)
def test_what_cannot_work_is_refused_before_any_output(
    daqmx, shuttered, device, changes, kind, words
):
    vars(daqmx).update(device)
    with pytest.raises(kind, match=words):
        NiDaqScanner(shuttered.changed(changes)).open()
    assert daqmx.played == []


@pytest.mark.parametrize(
    "changes",
    [
        {"daq.marker_output": "port1/line0"},
        {"daq.x_output": "Dev2/ao0"},
        {"daq.y_output": "ao0"},
        {"daq.shutter_output": "P0.0"},
        {"daq.device": "Dev1/ao0"},
        {"daq.y_output": "ao00"},
        {"daq.shutter_output": "port00/line00"},
        {"daq.counter_terminal": "PFI99"},
        {"daq.counter_terminal": "port0/line1"},
        {"daq.marker_output": "ctr0", "daq.shutter_output": "port2/line4"},
        {"daq.marker_output": "ctr1", "daq.shutter_output": "PFI 12"},
        {
            "daq.marker_output": "ctr0",
            "daq.counter_terminal": "PFI03",
            "daq.shutter_output": "P1.3",
        },
        {"daq.watchdog_s": 0.05},
    ],
)
def test_impossible_wiring_is_refused_in_the_settings(changes):
    with pytest.raises(InputError, match="daq"):
        Settings().changed(changes)


def test_a_shared_pin_ends_a_command_with_exit_code_2_and_the_daq_untouched(daqmx, cli, tmp_path):
    (rig := tmp_path / "rig.toml").write_text("[daq]\nmarker_output='ctr0'\nshutter_output='P2.4'")
    for command in ("run", "doctor", "calibrate"):
        code, _, err = cli(command, rig)
        assert code == 2 and "same pin" in " ".join(err.split())
    assert daqmx.calls == []


def test_the_stand_in_also_knows_which_names_share_a_pin(daqmx, shuttered):
    wiring = {"marker_output": "ctr0", "shutter_output": "port2/line4"}
    unchecked = shuttered.model_copy(update={"daq": shuttered.daq.model_copy(update=wiring)})
    with mirrors_of(unchecked) as mirrors, pytest.raises(DeviceError, match="-50103"):
        mirrors.scan(circle_waveform(unchecked))


def test_a_counter_that_would_drift_from_the_circle_is_refused(daqmx):
    settings = Settings().changed({"daq.marker_output": "ctr0", "daq.timebase_hz": 80e6})
    with mirrors_of(settings) as mirrors, pytest.raises(DeviceError, match="timebase_hz"):
        mirrors.scan(circle_waveform(settings))


def test_a_machine_without_the_driver_is_told_where_to_get_it(monkeypatch):
    def absent(*_):
        raise DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr("nidaqmx.utils._select_interpreter", absent)
    scanner = NiDaqScanner(Settings())
    (line,) = scanner.missing()
    assert "NI-DAQmx" in line and "is not installed" in line and "ni.com" in line
    with pytest.raises(MissingLibraryError, match=r"ni\.com"):
        scanner.open()
