"""Still objects in whole captures, and the `locate` command."""

import json
from dataclasses import replace

import numpy as np
import pytest

from c2nlos.captures.export import save_sinogram
from c2nlos.errors import InputError
from c2nlos.localize.locate import locate
from c2nlos.model.sinogram import Sinogram, bin_frames
from support import scenarios
from support.truth import hidden_scenes, t3_streams
from support.truth.synthetic import LETTER_T, TORSO, Rig, Thing, body

PAIR = [Thing((0.3, -0.2, 1.5), 300), Thing((-0.4, 0.1, 1.6), 100)]


def summed(things, frames=10, angles=180, **rig_options):
    rig = Rig(**rig_options)
    counts = bin_frames(rig.frames(things, frames), angles, 0.2, 0.002, 2000)
    return Sinogram(counts, rig.radius_m, 0.002, 0.2, rig.response)


def errors_m(found, truths_m):
    assert len(found) == len(truths_m)
    return np.linalg.norm(scenarios.errors_m([k.position_m for k in found], truths_m), axis=1)


def test_crossing_points_come_strongest_first_with_their_photons():
    found = locate(summed(PAIR, tail_share=0.3))
    assert errors_m(found, [thing.path for thing in PAIR]).max() < 0.004
    assert [track.photons for track in found] == pytest.approx([3000, 1000], rel=0.1)
    assert max(track.extent_m for track in found) < 0.01


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_unit_and_a_missing_response_do_not_matter(unit):
    counts = summed(PAIR, background=0, frames=30)
    found = locate(replace(counts, values=counts.values * unit, is_counts=False, response=None))
    assert errors_m(found, [thing.path for thing in PAIR]).max() < 0.004


@pytest.mark.parametrize(("parts", "facing_m"), [(TORSO, 0.09), (LETTER_T, 0.0)])
def test_a_body_of_several_parts_is_one_object_with_an_extent(parts, facing_m):
    found = locate(summed(body((0.3, -0.1, 1.5), 1500, parts)))
    assert errors_m(found, [(0.3, -0.05, 1.5 - facing_m)]).max() < 0.08
    assert 0.1 < found[0].extent_m < 0.3


def test_two_bodies_are_two_objects():
    found = locate(summed(body((-0.5, 0, 1.8), 800, TORSO) + body((0.5, 0, 1.9), 500, TORSO)))
    assert errors_m(found, [(-0.47, 0.03, 1.71), (0.47, 0.03, 1.81)]).max() < 0.08


def test_a_very_bright_point_with_a_long_tail_has_no_companion():
    assert len(locate(summed([Thing((0.1, 0.2, 2), 8000)], tail_share=0.4))) == 1


@pytest.mark.parametrize("fill", [0.0, 1.0, -3.0, np.nan, np.inf])
def test_a_featureless_capture_has_no_object(fill):
    assert locate(Sinogram(np.full((36, 500), fill, np.float32), 0.5, 0.004)) == []


def test_noise_and_the_walls_tail_are_no_object():
    assert locate(summed([], frames=50, wall_tail=3000)) == []


def test_captured_clutter_is_ignored_and_a_capture_of_another_circle_refused():
    background = scenarios.captured(Rig(5), scenarios.FURNITURE, 60)
    found = locate(summed([*scenarios.FURNITURE, Thing((0, 0.2, 2))]), background=background)
    assert errors_m(found, [(0, 0.2, 2)]).max() < 0.005
    with pytest.raises(InputError, match=r"radius 0\.5 m, not 0\.4"):
        locate(summed([], radius_m=0.4), background=background)


def test_too_few_angles_are_refused():
    with pytest.raises(InputError, match="4 angles"):
        locate(summed(PAIR, angles=4))


@pytest.mark.parametrize("name", scenarios.SAMPLE_CAPTURES)
def test_the_sample_captures(cli, data, name):
    within_m, truths_m = scenarios.SAMPLE_CAPTURES[name]
    code, out, err = cli("locate", data / name, "--json")
    assert "Warning" not in err
    places = [found["position_m"] for found in json.loads(out)["objects"]]
    assert (code, len(places)) == (0, len(truths_m))
    assert np.linalg.norm(scenarios.errors_m(places, truths_m), axis=1).max() < within_m


@pytest.mark.parametrize(
    ("name", "place_m"), [("2019_transient", (0, 0, 1.08)), ("TX_transient", (0, -0.2, 1.01))]
)
def test_real_letters_are_found_amid_clutter_with_a_warning(cli, data, name, place_m):
    _, out, err = cli("locate", data / "grids" / f"{name}.mat", "--json")
    (found,) = json.loads(out)["objects"]
    assert found["position_m"] == pytest.approx(place_m, abs=0.04)
    assert "cluttered" in err


def test_a_rooms_broad_light_is_no_object(caplog):
    room = np.random.default_rng(0).uniform((-1.5, -1.2, 0.3), (1.5, -0.9, 2.4), (3000, 3))
    points = np.vstack([room, np.tile((0.2, 0.1, 1.2), (100, 1))])
    source = hidden_scenes.sinogram(
        points, angles=60, bin_m=0.005, far_m=3.2, photons=5e4, falloff=2
    )
    assert errors_m(locate(source), [(0.2, 0.1, 1.2)]).max() < 0.02
    assert "cluttered" in caplog.text


def test_the_command_prints_json_or_a_table_and_cuts_the_list(cli, tmp_path):
    save_sinogram(summed(PAIR), path := tmp_path / "pair [1].npz")
    code, out, _ = cli("locate", path, "--json", "--max-objects", 1)
    (found,) = json.loads(out)["objects"]
    assert code == 0
    assert found["position_m"] == pytest.approx(PAIR[0].path, abs=0.004)
    assert found["extent_m"] < 0.01
    heads, *rows = cli("locate", path, "--max-objects", 99)[1].splitlines()
    assert heads.split()[:3] == ["x_m", "y_m", "z_m"]
    assert [float(row.split()[2]) for row in rows] == pytest.approx([1.5, 1.6], abs=0.002)


def test_the_command_reads_a_recording_and_obeys_the_volume(cli, tmp_path):
    rig = t3_streams.Rig(radius_m=0.4)
    path = rig.record(tmp_path / "run.ptu", rig.words(30))
    (found,) = json.loads(cli("locate", path, "--json", "--radius", 0.4)[1])["objects"]
    assert found["position_m"] == pytest.approx(rig.position_m, abs=0.004)

    (config := tmp_path / "rig.toml").write_text("[search]\nz_m = [2, 3]\n", encoding="utf-8")
    code, out, err = cli("locate", path, "--json", "--radius", 0.4, "--config", config)
    assert (code, json.loads(out)) == (0, {"objects": []})
    assert "No object found" in err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["absent.mat"], "absent.mat"),
        (["notes.txt"], "notes.txt"),
        (["pair.npz", "--max-objects", "0"], "--max-objects"),
        (["pair.npz", "--radius", "500"], "--radius"),
        (["pair.npz", "--background", "notes.txt"], "not a background file"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, monkeypatch, arguments, named):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("not a capture", encoding="utf-8")
    save_sinogram(summed(PAIR, frames=1), tmp_path / "pair.npz")
    code, out, err = cli("locate", *arguments)
    assert (code, out) == (2, "")
    assert named in " ".join(err.split())
