import logging
import shutil
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

from c2nlos.errors import DeviceError, InputError, MissingLibraryError, StreamBrokenError
from c2nlos.model.stream import Event
from c2nlos.settings import Settings
from c2nlos_daemon.drivers import phlib, picoharp, picoharp_setup
from c2nlos_daemon.drivers.picoharp import PicoHarp
from c2nlos_daemon.processes.ingest.reader import Block, Reader
from support.live import wait_for

ABSENT, PRESENT, BUSY = range(3)


@pytest.fixture
def make(standin):
    with ExitStack() as stack:

        def tagger(marker=1, **changes):
            changes = {"picoharp": {"library": standin.path, **changes}, "scan.marker": marker}
            return stack.enter_context(closing(PicoHarp(Settings().changed(changes))))

        yield tagger


@pytest.fixture
def running(make):
    tagger = make()
    tagger.open()
    tagger.start()
    return tagger


def read_until(tagger, condition):
    wait_for(lambda: (tagger.read(), condition())[1], 20)


def breaks(tagger, words):
    with pytest.raises(StreamBrokenError, match=words):
        read_until(tagger, lambda: False)


def restart(tagger):
    tagger.stop()
    stream = tagger.start()
    wait_for(lambda: len(tagger.read()))
    return stream


def test_every_setting_reaches_the_device_and_the_meters_get_their_time(make, standin, monkeypatch):
    monkeypatch.undo()
    standin.set(gate_ms=100)
    tagger = make(
        marker=2,
        binning=3,
        offset_ps=12_000,
        sync_divider=4,
        sync_offset_ps=-700,
        sync_level_mv=250,
        sync_zero_cross_mv=7,
        detector_level_mv=50,
        detector_zero_cross_mv=13,
        multistop=False,
        marker_edge="falling",
        extra_markers=[4],
        marker_holdoff_ns=500,
    )
    tagger.open()
    stream = tagger.start()
    expected = {
        "binning": 3,
        "offset": 12_000,
        "divider": 4,
        "sync_offset": -700,
        "multistop": 0,
        "sync_level": 250,
        "sync_zero": 7,
        "detector_level": 50,
        "detector_zero": 13,
        "edges": 0,
        "enabled": 0b1010,
        "holdoff": 500,
        "run_ms": 100 * 3600 * 1000,
    }
    assert {name: standin[name] for name in expected} == expected
    assert (stream.sync_rate_hz, stream.device) == (10e6, "PicoHarp 300 1020300")
    assert (stream.resolution_s, stream.offset_s) == pytest.approx((32e-12, 12e-9), abs=1e-18)


def test_words_arrive_unchanged_and_in_order(running, standin):
    blocks = [running.read() for _ in range(30)]
    got = np.concatenate(blocks)
    assert len(got) > 10_000
    np.testing.assert_array_equal(got, np.concatenate(standin.light.sent)[: len(got)])


def test_the_read_size_follows_the_rate(make, standin):
    tagger = make(read_ms=20)
    tagger.open()
    tagger.start()
    read_until(tagger, lambda: standin["last_count"] == 2048)
    standin.set(count_hz=20_000)
    read_until(tagger, lambda: standin["last_count"] == 512)


@pytest.mark.parametrize(
    ("laser_mhz", "divider"), [(2.5, 1), (10.0005, 1), (10.2, 2), (20, 2), (40, 4), (84, 8)]
)
def test_the_divider_follows_the_laser(make, standin, laser_mhz, divider):
    standin.set(laser_hz=round(laser_mhz * 1e6))
    tagger = make()
    tagger.open()
    assert standin["divider"] == divider
    assert tagger.start().sync_rate_hz == round(laser_mhz * 1e6)


@pytest.mark.parametrize(
    ("device", "settings", "kind", "words"),
    [
        ({"laser_hz": 20_000_000}, {"sync_divider": 1}, InputError, "20 MHz.*Set it to 2"),
        ({"binning_steps": 4}, {"binning": 4}, InputError, "goes up to 3"),
        ({"hardware_major": 1}, {"marker": 4}, InputError, "no marker input 4"),
        ({"features": 1}, {}, DeviceError, "paid options"),
        ({"library_major": 2}, {}, MissingLibraryError, "version 2.0"),
    ],
)
def test_what_the_device_cannot_do_is_refused_at_the_start(
    make, standin, device, settings, kind, words
):
    standin.set(**device)
    with pytest.raises(kind, match=words):
        make(**settings).open()
    assert not any(standin.states)


@pytest.mark.parametrize("serial", ["1020305", 1020305, " 01020305 "])
def test_it_is_chosen_by_serial_across_gaps_and_the_others_are_let_go(make, standin, serial):
    standin.slots[:] = [PRESENT, ABSENT, BUSY, ABSENT, ABSENT, PRESENT, PRESENT, ABSENT]
    make(serial=serial).open()
    assert np.flatnonzero(standin.states[:]).tolist() == [5]


@pytest.mark.parametrize(
    ("slots", "serial", "kind", "words"),
    [
        ([ABSENT, ABSENT], "", DeviceError, "No PicoHarp is connected"),
        ([ABSENT, BUSY], "", DeviceError, "Close the other program"),
        ([PRESENT, BUSY], "77", DeviceError, "Close the other program"),
        ([PRESENT, PRESENT], "", InputError, "1020300, 1020301"),
        ([PRESENT, ABSENT], "77", InputError, "'77'.*1020300"),
    ],
)
def test_a_doubtful_choice_is_explained(make, standin, slots, serial, kind, words):
    standin.slots[:2] = slots
    with pytest.raises(kind, match=words):
        make(serial=serial).open()
    assert not any(standin.states)


def test_whichever_call_fails_nothing_is_left_open(make, standin):
    tagger = make()
    tagger.open()
    calls = standin["calls"]
    tagger.close()
    assert calls > 20
    for passing in (0, *range(8, calls)):  # Calls 1 to 7 try the empty slots.
        standin.fail(passing, -65)
        with pytest.raises(DeviceError, match=r"error -65 \(STAND_IN_65\)\. Switch it off"):
            tagger.open()
        assert not any(standin.states)


def test_warnings_come_in_plain_words(make, standin):
    tagger = make()
    tagger.open()
    assert tagger.health().warnings == ()  # Though the window is shorter than the period.
    standin.set(count_hz=900_000, extra_warnings=0x4000)
    pile_up, unknown = tagger.health().warnings
    assert "pile-up" in pile_up
    assert unknown == "WARNING_16384: something new."
    standin.set(count_hz=0, laser_hz=0, extra_warnings=0)
    no_sync, no_photons = tagger.health().warnings
    assert "sync_level_mv" in no_sync
    assert "detector_level_mv" in no_photons
    with pytest.raises(DeviceError, match="no laser sync"):
        tagger.start()


def test_a_device_without_the_marker_option_says_so(make, standin):
    standin.set(features=3)
    tagger = make()
    tagger.open()
    assert "no marker inputs" in tagger.health().warnings[0]


def test_a_reader_that_stalls_overruns_the_fifo_and_a_restart_cures_it(running, standin):
    standin.set(count_hz=5_000_000)
    time.sleep(0.06)
    breaks(running, "FIFO overflowed")
    standin.set(count_hz=100_000)
    restart(running)


def test_the_hundred_hours_end_in_a_restart_after_the_last_record(running, standin):
    time.sleep(0.03)
    got = [running.read()]
    standin.set(expired=1)
    with pytest.raises(StreamBrokenError, match="100 hours"):
        while True:
            got.append(running.read())
    assert sum(map(len, got)) == sum(map(len, standin.light.sent))
    restart(running)


def test_a_laser_switched_off_is_waited_for_and_leaves_a_gap(running, standin, monkeypatch):
    monkeypatch.setattr(picoharp, "_SILENCE_S", 0.3)
    before = restart(running)
    standin.set(laser_hz=0)
    until_s = time.monotonic() + 0.6
    read_until(running, lambda: time.monotonic() > until_s)
    assert "no laser sync" in running.health().warnings[0]
    running.stop()
    assert running.start() == before  # A restart in the dark does not fail either.
    read_until(running, lambda: running._stray_hz == 0)
    standin.set(laser_hz=10_000_020)
    breaks(running, "lost and is back")
    assert restart(running) == before
    assert running.health().warnings == ()


def test_a_new_laser_rate_is_taken_up(running, standin):
    standin.set(laser_hz=5_000_000)
    breaks(running, "changed to 5 MHz")
    assert restart(running).sync_rate_hz == 5e6


def test_a_fast_laser_that_comes_on_late_does_not_pass_for_a_slow_one(make, standin):
    standin.set(laser_hz=0)
    tagger = make()
    tagger.open()
    standin.set(laser_hz=40_000_000)  # Undivided, the dead time leaves 10 MHz of it.
    assert (tagger.start().sync_rate_hz, standin["divider"]) == (40e6, 4)
    standin.set(laser_hz=0)
    read_until(tagger, lambda: tagger._stray_hz == 0)
    standin.set(laser_hz=80_000_000)
    breaks(tagger, "sync")
    assert (restart(tagger).sync_rate_hz, standin["divider"]) == (80e6, 8)


def test_a_sync_that_never_reads_the_same_is_refused(make, standin, monkeypatch):
    def wander(duration_s):
        time.sleep(duration_s)
        standin.set(laser_hz=standin["laser_hz"] - 500_000)

    monkeypatch.setattr(picoharp_setup, "time", SimpleNamespace(sleep=wander))
    tagger = make()
    tagger.open()
    with pytest.raises(DeviceError, match="unsteady"):
        tagger.start()


def test_a_silent_device_is_restarted(running, standin, monkeypatch):
    monkeypatch.setattr(picoharp, "_SILENCE_S", 0.1)
    standin.light.read = lambda: np.empty(0, np.uint32)
    breaks(running, "stopped sending")


def test_a_usb_glitch_is_retried_but_never_in_a_read(running, standin):
    standin.fail("PH_GetCountRate", -36)
    assert running.health().sync_rate_hz == 10e6
    standin.fail("PH_ReadFiFo", -37)
    breaks(running, "USB transfer")
    restart(running)


def test_reads_that_always_fail_are_not_restarted_for_ever(running, standin):
    standin.fail("PH_ReadFiFo", -37, times=1000)
    with pytest.raises(DeviceError, match="USB cable") as raised:
        for _ in range(10):
            try:
                running.read()
            except StreamBrokenError:
                running.stop()
                running.start()
    assert not isinstance(raised.value, StreamBrokenError)


def test_an_unplugged_device_can_be_closed_and_opened_again(running, standin):
    standin.fail("*", -36, times=1000)
    with pytest.raises(DeviceError, match="power and USB cable"):
        running.read()
    running.close()
    standin.fail("*", 0, times=0)
    standin.set(laser_hz=10_000_010)  # One count more in the meter's gate is not a new laser.
    running.open()
    assert restart(running).sync_rate_hz == 10e6


def test_a_start_that_fails_is_still_stopped(make, standin):
    tagger = make()
    tagger.open()
    standin.fail("PH_StartMeas", -29)
    with pytest.raises(DeviceError, match="StartMeas"):
        tagger.start()
    calls = standin["calls"]
    tagger.close()
    assert standin["calls"] == calls + 2  # PH_StopMeas and PH_CloseDevice.


def test_the_daemons_reader_carries_one_stream_across_a_pulled_cable(make, standin):
    def take():
        item = reader.items.get(timeout=60)
        assert not isinstance(item, Exception), item
        reader.taken += len(item.words) if isinstance(item, Block) else 0
        return item

    reader = Reader(make(), None)
    try:
        wait_for(lambda: isinstance(take(), Block))
        standin.set(laser_hz=10_000_010)
        standin.fail("*", -29, times=6)
        while not isinstance(gap := take(), Event):
            pass
        assert gap.kind == "gap" and "USB cable" in gap.data["reason"]
        wait_for(lambda: isinstance(take(), Block))
    finally:
        reader.stop(60)


def test_an_overrun_that_a_new_start_does_not_clear_is_cured_by_reopening(make, standin):
    tagger = make()

    def overrun_then_read():
        # On the reader's thread, or the flag could rise between the driver's check and its read.
        del tagger.read
        standin.set(flag_outlasts_start=1, flags=2)
        return tagger.read()

    reader = Reader(tagger, None)
    try:
        wait_for(lambda: reader.items.qsize() > 1)
        tagger.read = overrun_then_read
        reader.taken = 10**9  # No decoder to wait for.
        wait_for(lambda: reader.gaps and not standin["flags"])
        wait_for(lambda: reader.trouble is None)
        assert 3 <= reader.gaps <= 4
    finally:
        reader.stop(60)


def test_a_hardware_fault_logs_the_devices_report(running, standin, caplog):
    standin.set(flags=0x100)
    with caplog.at_level(logging.ERROR), pytest.raises(DeviceError, match="hardware fault"):
        running.read()
    assert "flags are 256" in caplog.text


def test_a_library_that_is_absent_or_unusable_is_named(tmp_path):
    def missing(path):
        (line,) = PicoHarp(Settings().changed({"picoharp.library": str(path)})).missing()
        assert "picoquant.com" in line
        return line

    assert "is not installed" in missing(tmp_path / "phlib64.dll")
    (tmp_path / "broken.dll").write_text("not a library")
    assert "will not load" in missing(tmp_path / "broken.dll")
    assert "no PH_GetLibraryVersion" in missing(np._core._multiarray_umath.__file__)


def test_the_library_may_be_named_by_its_folder(phlib_file, tmp_path):
    shutil.copy(phlib_file, tmp_path / phlib.library_candidates()[0])
    assert phlib.Phlib(str(tmp_path)).version == "3.0"


def test_the_library_has_its_own_name_on_each_system():
    assert phlib.library_candidates("win32", True)[0] == "phlib64.dll"
    assert phlib.library_candidates("win32", False)[0] == "phlib.dll"
    assert phlib.library_candidates("linux", True)[0] == "libph300.so"


def test_the_stand_in_is_strict(phlib_file, tmp_path):
    copy = tmp_path / "copy.so"
    copy.write_bytes(phlib_file.read_bytes())
    library = phlib.Phlib(str(copy))

    def code(name, *inputs):
        with pytest.raises(phlib.PhlibError) as raised:
            library.call(name, 0, *inputs)
        return raised.value.code

    assert code("Initialize", 3) == -10
    library.call("OpenDevice", 0)
    assert code("Calibrate") == -22
    library.call("CloseDevice", 0)
    unit = picoharp_setup.open_unit(library, Settings())
    assert code("SetInputCFD", 0, 801, 10) == code("SetSyncDiv", 3) == -17
    library.call("StartMeas", unit.index, 1000)
    assert code("SetBinning", 1) == -16
    with pytest.raises(phlib.PhlibError, match="-17"):
        library.read_fifo(0, np.empty(1000, np.uint32))
