"""The safety rules, over a scanner that only takes notes."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from c2nlos.errors import DeviceError, InputError
from c2nlos.rig.waveform import Waveform, circle_waveform
from c2nlos.settings import Settings
from c2nlos_daemon.drivers.safe_scanner import SafeScanner

SETTINGS = Settings().changed({"mirrors.park_v": (0.5, -0.25), "mirrors.ramp_s": 0.05})
CIRCLE = circle_waveform(SETTINGS)


class Notes:
    def __init__(self, held_v=(0.0, 0.0)):
        self.held_v, self.calls, self.faults = np.array(held_v), [], {}
        self.lit = self.looping = self.is_open = False
        self.speed = 1.0

    def _note(self, call):
        self.calls.append(call)
        if call in self.faults:
            raise self.faults.pop(call)

    def open(self):
        self.is_open = True

    def close(self):
        self.is_open = False

    def _move(self, call, volts):
        self._note(call)
        assert self.is_open and not self.looping
        assert np.abs(volts).max() <= SETTINGS.mirrors.limit_v
        assert np.abs(volts[:, 0] - self.held_v.clip(-5, 5)).max() < 1e-9, "a jump"

    def sweep(self, volts, sample_rate_hz):
        self._move("sweep", volts)
        circle_v_s = np.abs(np.diff(CIRCLE.volts)).max() * CIRCLE.sample_rate_hz
        assert np.abs(np.diff(volts)).max() * sample_rate_hz < circle_v_s / 5
        self.held_v = volts[:, -1]

    def loop(self, volts, sample_rate_hz):
        self._move("loop", volts)
        self.looping, self.held_v = True, volts[:, 377]
        return sample_rate_hz * self.speed

    def halt(self):
        self._note("halt")
        self.looping = False
        return tuple(self.held_v)

    def shutter(self, is_open):
        self._note("light" if is_open else "dark")
        self.lit = is_open

    def poll(self):
        self._note("poll")

    @property
    def parked(self):
        return tuple(self.held_v) == SETTINGS.mirrors.park_v and not self.looping and not self.lit


@pytest.fixture
def scanner():
    return Notes()


@pytest.fixture
def mirrors(scanner):
    with SafeScanner(scanner, SETTINGS) as opened:
        scanner.calls.clear()
        yield opened
    assert scanner.parked and not scanner.is_open


volts = st.tuples(st.floats(-5, 5), st.floats(-5, 5))


@given(
    st.tuples(st.floats(-10, 10), st.floats(-10, 10)),
    st.lists(volts | st.sampled_from([0.1, 0.5, "park", "poll", "close"]), max_size=8),
)
def test_no_order_of_moves_jumps_or_ends_unparked(found_v, moves):
    scanner = Notes(found_v)
    with SafeScanner(scanner, SETTINGS) as mirrors:
        assert scanner.parked
        for move in moves:
            mirrors.open()
            if isinstance(move, str):
                getattr(mirrors, move)()
                assert move == "poll" or scanner.parked
            elif isinstance(move, tuple):
                mirrors.point(move)
                assert tuple(scanner.held_v) == move and scanner.lit
            else:
                mirrors.scan(circle_waveform(SETTINGS.changed({"scan.radius_m": move})))
                assert scanner.looping and scanner.lit
    assert scanner.parked and not scanner.is_open


def test_the_shutter_opens_last_and_closes_first(mirrors, scanner):
    mirrors.scan(CIRCLE)
    mirrors.scan(CIRCLE)
    mirrors.park()
    ramp = ["dark", "halt", "sweep"]
    assert scanner.calls == [*ramp, "loop", "light", *ramp, "loop", "light", *ramp]


@pytest.mark.parametrize(
    ("waveform", "words"),
    [
        (Waveform(CIRCLE.volts + 2, CIRCLE.sample_rate_hz), "limit_v"),
        (Waveform(CIRCLE.volts, CIRCLE.sample_rate_hz * 1.5), "rated travel"),
        (Waveform(CIRCLE.volts * np.nan, CIRCLE.sample_rate_hz), "nan"),
    ],
)
def test_a_request_past_the_limits_changes_nothing(mirrors, scanner, waveform, words):
    mirrors.scan(CIRCLE)
    scanner.calls.clear()
    with pytest.raises(InputError, match=words):
        mirrors.scan(waveform)
    with pytest.raises(InputError, match="limit_v"):
        mirrors.point((0, 5.01))
    assert scanner.calls == [] and scanner.looping


def test_a_park_position_past_the_limit_is_refused():
    with pytest.raises(InputError, match="park_v"):
        SafeScanner(Notes(), SETTINGS.changed({"mirrors.park_v": (6, 0)}))


@pytest.mark.parametrize("fault", [DeviceError("gone"), KeyboardInterrupt(), ZeroDivisionError()])
@pytest.mark.parametrize("call", ["dark", "halt", "sweep", "loop", "light", "poll"])
def test_any_failure_parks_and_is_passed_on(mirrors, scanner, call, fault):
    mirrors.scan(CIRCLE)
    scanner.faults[call] = fault
    with pytest.raises(type(fault)):
        mirrors.scan(CIRCLE)
        mirrors.poll()
    assert scanner.parked


def test_a_wrong_rate_never_sees_light(mirrors, scanner):
    scanner.speed = 1.1
    with pytest.raises(DeviceError, match="samples_per_turn"):
        mirrors.scan(CIRCLE)
    assert "light" not in scanner.calls and scanner.parked


def test_a_stuck_shutter_does_not_keep_the_mirrors_from_parking(scanner, caplog):
    with SafeScanner(scanner, SETTINGS) as mirrors:
        mirrors.scan(CIRCLE)
        scanner.faults["dark"] = DeviceError("stuck")
    assert tuple(scanner.held_v) == SETTINGS.mirrors.park_v and not scanner.is_open
    assert "Block the beam" in caplog.text


def test_a_failed_open_lets_go_and_closed_mirrors_do_not_move(scanner):
    mirrors = SafeScanner(scanner, SETTINGS)
    scanner.faults["sweep"] = DeviceError("gone")
    with pytest.raises(DeviceError, match="gone"):
        mirrors.open()
    assert not scanner.is_open
    with pytest.raises(DeviceError, match="closed"):
        mirrors.scan(CIRCLE)
