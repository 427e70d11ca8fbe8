"""The paper's own methods, which ours is measured against."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import fft

from c2nlos.localize.paper.hough import ANGLES, BINS, PaperHough
from c2nlos.localize.paper.three_points import trilaterate
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support import scenarios
from support.truth.synthetic import Rig, Thing, line

# A narrow volume has few amplitudes, which keeps the transform quick.
SMALL = {"x_m": (-0.25, 0.25), "y_m": (-0.2, 0.2), "z_m": (0.5, 4.0)}


@pytest.fixture(scope="module")
def hough():
    return PaperHough(Search(**SMALL), 0.5)


def test_the_cached_half_spectra_give_the_plain_correlation(hough):
    sinogram = np.random.default_rng(0).random((ANGLES, BINS), np.float32)
    angles = np.arange(ANGLES) * 2 * np.pi / ANGLES
    amplitude, phase, offset = 17, 300, 900
    swing = np.rint(amplitude * np.cos(angles - angles[phase])).astype(int)
    sinogram[np.arange(ANGLES), offset - swing] += 1

    template = np.zeros((ANGLES, BINS))
    template[np.arange(ANGLES), -np.rint(amplitude * np.cos(angles)).astype(int)] = 1
    votes = fft.irfft2(fft.rfft2(sinogram) * np.conj(fft.rfft2(template)))
    assert np.unravel_index(votes.argmax(), votes.shape) == (phase, offset)

    found = sum(np.square(position := hough._highest(sinogram))) + 0.5**2
    assert found == pytest.approx(offset * hough.step_m2)
    assert np.hypot(*position[:2]) == pytest.approx(amplitude * hough.step_m2)
    assert np.arctan2(position[1], position[0]) % (2 * np.pi) == pytest.approx(angles[phase])


def test_the_hough_transform_finds_two_off_centre_points(hough):
    rig, things = Rig(), [Thing((0.2, -0.1, 2.1)), Thing((-0.15, 0.12, 2.7))]
    errors = scenarios.paper_errors_m(hough, rig, things, rig.frame(things))
    assert (np.abs(errors) < (0.03, 0.03, 0.008)).all()


def test_it_can_be_selected_while_running_and_keeps_ids():
    rig, thing = Rig(), Thing(line((0.1, -0.1, 2.0), (0, 0, 0.5)))
    localizer = Localizer(Search(), first_id=7)
    localizer.retune(Search(method="paper", **SMALL))
    run = scenarios.follow([thing], 2, rig, localizer)
    assert scenarios.identities(run) == {7}
    assert np.abs(scenarios.track_errors_m(run, [thing])).max() < 0.03
    assert localizer.step(rig.frame([], 2)).tracks == ()


@given(st.tuples(st.floats(-2, 2), st.floats(-2, 2), st.floats(0.1, 4)))
def test_trilateration_inverts_distances(place):
    spots_m = Rig().spots(np.array([0.0, 0.3, 0.7]))
    ranges_m = np.linalg.norm(spots_m - place, axis=1)
    assert trilaterate(spots_m[:, :2], ranges_m) == pytest.approx(place, abs=1e-8)


def test_three_points_locate_from_photons_and_admit_spheres_that_miss():
    assert np.abs(scenarios.three_point_errors_m(Rig(), [Thing((0.3, -0.2, 2.4))])).max() < 0.012
    assert trilaterate(Rig().spots(np.arange(3) / 3)[:, :2], [0.1, 0.1, 0.1]) is None
