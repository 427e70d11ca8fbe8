"""Several detectors in one likelihood, from T3 words that share no code with the tracker."""

from dataclasses import replace

import numpy as np
import pytest

import c2nlos
from c2nlos._room.background import Background, BackgroundCapture
from c2nlos.errors import InputError
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.ingest.stage import Ingest
from c2nlos.pipeline.job import NO_ORDERS, Job
from c2nlos.protocol.messages import FrameReader, frame_body, pack, sinogram_body, unpack
from c2nlos.tracking.localizer import Localizer
from c2nlos_daemon.drivers.picoharp_setup import chosen_setup
from c2nlos_daemon.drivers.picoquant_models import PICOHARP_300
from c2nlos_daemon.processes.jobs import JobReader, JobWriter
from support.truth.detectors import STREAM, Array, Point
from support.truth.t3_streams import cut

PLACE_M = (0.3, -0.2, 1.8)
STILL, MOVING = Point(PLACE_M, 50), Point(PLACE_M, 50, speed_m_s=1.0)
FURNITURE = [Point((-0.5, 0.1, 1.2), 60), Point((0.6, 0.3, 2.9), 60)]
FOUR = Array.staring(4, ambient=300)
UNLIKE = replace(FOUR.with_rig(0, fwhm_ps=40).with_rig(1, fwhm_ps=200), brightness=(0.5, 2, 1, 1))
CONFOCAL = Array.staring(3, aim="confocal", at_m=(0.0, 0.0), direct=1500, ambient=300)


def errors_m(frames, point, localizer):
    """Return each frame's error, which is infinite unless there is just one track."""
    found = [(frame, localizer.step(frame).tracks) for frame in frames]
    return np.array(
        [
            np.linalg.norm(tracks[0].position_m - point.at(f.time_s))
            if len(tracks) == 1
            else np.inf
            for f, tracks in found
        ]
    )


def played(array, words):
    """Return each frame with the warnings at its time."""
    ingest = Ingest(array.settings(), STREAM)
    return [(frame, " ".join(ingest.warnings())) for frame in ingest.frames(words)]


@pytest.mark.parametrize("array", [UNLIKE, Array.staring(16, ambient=100)], ids=["4 unlike", "16"])
def test_one_revolution_reaches_the_joint_bound_and_its_error_bar_is_true(array):
    localizer = Localizer(array.settings().search)
    found = [localizer.step(frame).detections for frame in array.frames([STILL], 130)][10:]
    off_m = np.array([each[0].position_m for each in found]) - PLACE_M
    bound_m2 = np.trace(array.bound_m2(np.array(PLACE_M), 50))
    assert (
        np.sqrt(np.square(off_m).sum(axis=1).mean() / bound_m2) < 1.2
    )  # 120 draws scatter by 5 %.
    sigmas = off_m / [each[0].sigma_m for each in found]
    assert np.sqrt(np.square(sigmas).mean(axis=0)) == pytest.approx(1, abs=0.3)


def test_five_photons_in_each_of_four_detectors_hold_a_moving_point():
    point = replace(MOVING, photons=5)
    frames = FOUR.frames([point], 200)
    assert np.mean(errors_m(frames, point, Localizer(FOUR.settings().search))[30:] < 0.03) > 0.97


def test_each_detector_takes_time_zero_from_its_own_wall_return():
    settings = CONFOCAL.settings(**{"detector.channels": [{"input": n} for n in (1, 2, 3)]})
    assert settings.time_zero.source == "wall"
    frames = Ingest(settings, STREAM).feed(CONFOCAL.words([MOVING], 50))
    assert errors_m(frames, MOVING, Localizer(settings.search))[15:].max() < 0.015


def test_pixels_on_one_input_are_told_apart_by_their_delay():
    array = replace(FOUR, inputs=(1, 1, 2, 2), windows_ns=([0, 32], [32, 64]) * 2)
    for k in (1, 3):
        array = array.with_rig(k, delay_ns=array.rigs[k].delay_ns + 32)
    frames = array.frames([MOVING], 40)
    assert all(frames[-1].in_use)
    assert errors_m(frames, MOVING, Localizer(array.settings().search))[10:].max() < 0.02


def test_a_stated_gate_limits_only_its_own_detector():
    keys = FOUR.keys()["detector"]["channels"]
    keys[1] |= {"gate_ns": [12, 30], "gate_settle_ns": 1}
    frames = FOUR.frames([STILL], 30, **{"detector.channels": keys})
    spans_m = [np.median(own.far_m - own.opens_m) for own in map(frames[-1].of_detector, (0, 1))]
    assert spans_m[0] > 7 and spans_m[1] == pytest.approx(17 * 0.15 - 0.04, abs=0.03)
    assert errors_m(frames, STILL, Localizer(FOUR.settings().search))[10:].max() < 0.02


def test_frames_do_not_depend_on_how_the_words_are_cut_and_survive_both_messages():
    words, ingest = UNLIKE.words([STILL], 6), Ingest(UNLIKE.settings(), STREAM)
    whole = Ingest(UNLIKE.settings(), STREAM).feed(words)
    parts = [frame for block in cut(words, 700) for frame in ingest.feed(block)]
    write, read, search = JobWriter("run"), JobReader(), UNLIKE.settings().search
    jobs = [read(write(Job(frame, search, NO_ORDERS), 0)).job.frame for frame in whole]
    sent = [FrameReader()(unpack(pack("photons", frame_body(frame)))[1]) for frame in whole]
    for others in (parts, jobs, sent):
        assert len(others) == len(whole) > 3
        for frame, other in zip(whole, others, strict=True):
            assert pack("photons", frame_body(frame)) == pack("photons", frame_body(other))


def test_the_stream_has_each_detectors_rate_arrival_times_and_sinogram():
    ingest = Ingest(UNLIKE.settings(), STREAM)
    frames = ingest.feed(UNLIKE.words([replace(STILL, photons=1000)], 20))
    each = unpack(pack("alignment", ingest.alignment()))[1]
    wanted = [130 * (300 + 1000 * gain) for gain in UNLIKE.brightness]
    assert [own["rate_hz"] for own in each["detectors"]] == pytest.approx(wanted, rel=0.05)
    body = sinogram_body(frames)
    assert np.array_equal(body["counts"], body["counts_by_detector"][0])
    for k, rig in enumerate(UNLIKE.rigs):
        true_m = sum(rig.legs(np.array(PLACE_M), np.arange(128) / 128)) / 2
        peaks_m = body["start_m"] + body["bin_m"] * body["counts_by_detector"][k].argmax(axis=1)
        assert peaks_m == pytest.approx(true_m, abs=0.04)
        arrivals_s = each["wall_s_by_detector"][k] + true_m[1::2] / 1.499e8
        first, last = int(arrivals_s.min() / 16e-12), int(arrivals_s.max() / 16e-12)
        on_time = each["histogram_by_detector"][k][first - 10 : last + 20].sum()
        assert on_time == pytest.approx(21_000 * UNLIKE.brightness[k], rel=0.1)


@pytest.mark.parametrize(
    ("faulty", "said"),
    [
        (replace(FOUR.with_rig(2, ambient=0.5), brightness=(1, 1, 0, 1)), "almost no light"),
        (FOUR.with_rig(2, ambient=42_000), "saturated"),
    ],
    ids=["dead", "saturated"],
)
def test_a_faulty_detector_is_named_left_out_and_taken_back(faulty, said):
    frames, warnings = zip(
        *played(FOUR, FOUR.words([MOVING], 90, [(30, faulty), (50, FOUR)])), strict=True
    )
    assert frames[40].in_use == (True, True, False, True)
    assert "detector 3 (input 3)" in warnings[40] and said in warnings[40]
    for at in (25, 60):
        assert all(frames[at].in_use) and "detector" not in warnings[at]
    assert errors_m(frames, MOVING, Localizer(FOUR.settings().search))[10:].max() < 0.02


def test_a_knocked_detector_is_left_out_until_it_is_put_back():
    array = Array.staring(3, ambient=100)
    knocked = array.with_rig(1, at_m=tuple(np.add(array.rigs[1].at_m, (0.12, 0.05))))
    results = played(array, array.words(FURNITURE, 950, [(450, knocked), (700, array)]))
    for at in (440, 945):
        assert all(results[at][0].in_use) and not results[at][1]
    frame, warning = results[690]
    assert frame.in_use == (True, False, True) and frame.rig_errors.position_m == 0
    assert "detector 2 (input 2)" in warning and "knocked" in warning


def test_darkness_in_every_detector_is_no_fault_of_one():
    dark = Array(tuple(replace(rig, ambient=0.5) for rig in FOUR.rigs))
    assert all(all(f.in_use) for f, _ in played(FOUR, FOUR.words([], 120, [(20, dark)])))


@pytest.mark.parametrize("learns", [False, True], ids=["captured", "learnt"])
def test_each_detectors_clutter_is_ignored(learns):
    background, capture = None, BackgroundCapture()
    if not learns:
        for frame in FOUR.frames(FURNITURE, 130):
            capture.add(frame)
        background = Background.from_bytes(capture.finish().to_bytes(), "it")
    other = Array.staring(4, ambient=300)
    other = Array(tuple(replace(rig, seed=rig.seed + 50) for rig in other.rigs))
    search = FOUR.settings(**{"search.learn_background": learns}).search
    found_m = errors_m(
        other.frames([*FURNITURE, MOVING], 200), MOVING, Localizer(search, background)
    )
    assert found_m[130 if learns else 10 :].max() < 0.02


def test_a_detector_that_the_background_lacks_is_not_used():
    capture = BackgroundCapture()
    for frame in FOUR.frames(FURNITURE, 100):
        capture.add(frame.without([1]))
    localizer = Localizer(FOUR.settings().search, capture.finish())
    assert errors_m(FOUR.frames([*FURNITURE, MOVING], 40), MOVING, localizer)[10:].max() < 0.02
    assert "lacks detector 2" in " ".join(localizer.warnings())


def recorded(path, array, things, revolutions):
    with PtuWriter(path, STREAM, settings=FOUR.settings()) as writer:
        writer.write(array.words(things, revolutions))
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".hdf5"])
def test_an_export_keeps_the_working_detectors_and_locates_the_same(tmp_path, suffix):
    one_dead = replace(FOUR.with_rig(0, ambient=0), brightness=(0, 1, 1, 1))
    path = recorded(tmp_path / "a.ptu", one_dead, [STILL], 30)
    sinogram = c2nlos.export(path, out=tmp_path / f"a{suffix}")
    assert sinogram.pattern.each_at_m == tuple(rig.at_m for rig in FOUR.rigs[1:])
    (found,) = c2nlos.locate(tmp_path / f"a{suffix}").objects
    assert found.position_m == pytest.approx(PLACE_M, abs=0.005)


@pytest.mark.slow
def test_locate_and_image_take_a_background(tmp_path):
    empty = recorded(tmp_path / "empty.ptu", FOUR, FURNITURE, 110)
    path = recorded(tmp_path / "a.ptu", FOUR, [*FURNITURE, STILL], 60)
    (found,) = c2nlos.locate(path, background=empty).objects
    assert found.position_m == pytest.approx(PLACE_M, abs=0.005)
    image = c2nlos.image(path, background=empty, moving=False, method="linear")
    row, column = np.unravel_index(image.values.argmax(), image.values.shape)
    assert (image.x_m[column], image.y_m[row]) == pytest.approx(PLACE_M[:2], abs=0.03)


def test_the_picoharp_300_refuses_a_second_input():
    with pytest.raises(InputError, match="input 4, but the PicoHarp 300 has one"):
        chosen_setup(PICOHARP_300, FOUR.settings())


def test_a_coarse_alignment_report_keeps_every_photon_and_its_time():
    reports = []
    for most_bins in (0, 1000):
        ingest = Ingest(FOUR.settings(), STREAM)
        ingest.feed(FOUR.words([Point(PLACE_M, 200)], 5))
        reports.append(ingest.alignment(most_bins))
    fine, coarse = (report["histogram_by_detector"] for report in reports)
    assert coarse.size < 1010 and np.array_equal(coarse.sum(axis=1), fine.sum(axis=1))
    means_s = [
        np.average(np.arange(len(r["histogram"])) + 0.5, weights=r["histogram"]) * r["bin_s"]
        for r in reports
    ]
    assert means_s[1] == pytest.approx(means_s[0], abs=reports[1]["bin_s"] / 4)
