"""Calibrate rigs that are gated, offset, staring or on a loop."""

import numpy as np
import pytest

from c2nlos.calibration.acceptance import PoorFitError
from c2nlos.calibration.detector_fit import centre_of_light, fit_offset
from c2nlos.calibration.file import apply_calibration
from c2nlos.calibration.peaks import Histogram, find_peaks
from c2nlos.calibration.timing_fit import fit_timing
from c2nlos.calibration.wall_fit import grid_points
from c2nlos.errors import InputError
from c2nlos.offline import track_recording
from c2nlos.settings.rig import Wall
from c2nlos_daemon.calibrate import detector
from c2nlos_sim.record import simulate
from support.knocks import Scanning
from support.simulated_rigs import calibrate, calibrated, object_error_m, random_rig_of
from support.truth.rigs import C, Rig


@pytest.mark.parametrize("kind", ["offset", "staring", "loop"])
def test_a_random_rig_is_measured_and_then_places_an_object(tmp_path, kind):
    rig = random_rig_of(kind, 100)
    settings = calibrated(rig, tmp_path / "calibration.toml")
    applied = apply_calibration(settings)
    assert applied == apply_calibration(applied)
    assert applied.detector.at_m == pytest.approx(rig.simulator.detector_at_m or (0, 0), abs=0.002)
    assert object_error_m(settings, (0.6, -0.5, 2.0), 0.25) < 0.01
    scanning = Scanning(settings)
    assert scanning.said(0.3) == [] and 0 < scanning.frame.rig_errors.gain < 0.003
    other = "fixed" if kind == "offset" else "offset"
    with pytest.raises(InputError, match=r"was made with detector\.aim.*calibrate` again"):
        apply_calibration(settings.changed({"detector.aim": other}))


def test_a_gated_rigs_delay_holds_for_a_recording_with_another_sync_offset(tmp_path):
    rig = random_rig_of("gated", 100)
    applied = apply_calibration(calibrated(rig, tmp_path / "cal.toml"))
    (tmp_path / "rig.toml").write_text("calibration = 'cal.toml'", encoding="utf-8")
    shifted = {
        "calibration": None,
        "picoharp.sync_offset_ps": applied.picoharp.sync_offset_ps + 2000,
    }
    simulate(applied.changed(shifted), 0.25, tmp_path / "run.ptu")
    *_, (_, result) = track_recording(tmp_path / "run.ptu", tmp_path / "rig.toml")
    assert result.tracks[0].position_m == pytest.approx((0.4, -0.25, 2.0), abs=0.01)
    faster = Scanning(applied.changed({"calibration": None, "simulator.laser_hz": 12e6}))
    assert any("measured with the laser at 10 MHz" in text for text in faster.said(0.05))


def test_a_staring_detector_that_is_not_found_is_refused(monkeypatch):
    monkeypatch.setattr(detector, "_RINGS", 2)
    monkeypatch.setattr(detector, "_SQUARE_STEPS_M", (0.01,))
    settings = random_rig_of("staring", 101).changed({"simulator.detector_at_m": (0.4, 0.4)})
    with pytest.raises(PoorFitError, match=r"spot was not found.*--detector-at X Y"):
        calibrate(settings).run()


def test_the_offset_is_found_on_a_wall_square_to_the_beam():
    rng, points = np.random.default_rng(0), grid_points(0.5)[:, :24]
    laser, ends = np.c_[points.T, np.zeros(24)], np.array([[[0, 0, 2.0]], [[0.3, -0.4, 1.5]]])

    def delays_m(at_m):
        legs_m = np.linalg.norm([ends - laser, ends - laser - at_m], axis=-1)
        return legs_m.sum(axis=(0, 1)) / 2 + rng.normal(0, 1e-4, 24)

    aligned_m, offset_m = delays_m((0, 0, 0)), delays_m((0.09, -0.05, 0)) + 0.02
    spot = fit_offset(points, Wall(), aligned_m, offset_m)
    assert spot.at_m == pytest.approx((0.09, -0.05), abs=4 * spot.sigma_m) and spot.sigma_m < 0.001
    assert spot.delay_change_m == pytest.approx(0.02, abs=3e-4)
    assert fit_offset(points, Wall(), aligned_m, rng.permutation(offset_m)) is None


def _histogram(rng, photons, at_s=5e-9):
    counts, _ = np.histogram(at_s + Rig().jitter_s(rng, photons), np.arange(2049) * 8e-12)
    return Histogram(counts + rng.poisson(1.0, 2048).astype(float), 2e-12 * C, 4e-12 * C, 15, 1)


def test_the_delay_is_that_of_the_gaussian_core():
    histogram = _histogram(np.random.default_rng(0), 100_000)
    core_m, shape = fit_timing(histogram, find_peaks(histogram)[0])
    assert core_m == pytest.approx(5e-9 * C / 2, abs=1e-4)
    assert list(shape.values()) == pytest.approx([80, 0.2, 150], rel=0.06)


@pytest.mark.parametrize(("width_m", "is_spot"), [(0.008, True), (1.0, False)])
def test_only_light_that_falls_off_all_round_is_a_detectors_spot(width_m, is_spot):
    rng, points = np.random.default_rng(0), 0.01 * np.mgrid[-3:4, -3:4].reshape(2, -1)
    light = 3000 * np.exp(-0.5 * ((points.T - (0.004, -0.007)) ** 2).sum(axis=1) / width_m**2)
    centre_m, is_whole = centre_of_light(points, [_histogram(rng, int(n)) for n in light])
    assert is_whole == is_spot == np.allclose(centre_m, (0.004, -0.007), atol=0.001)
