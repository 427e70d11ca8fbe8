from pathlib import Path

import numpy as np
import pytest

from c2nlos.errors import InputError
from c2nlos.offline import track_recording
from c2nlos.settings import Settings
from c2nlos_sim.record import simulate, truth_path
from c2nlos_sim.room import Room
from c2nlos_sim.scene import Ellipse, Route, Scene, SceneObject, load_scene, scene_names
from c2nlos_sim.shapes import NORMAL, OFFSET, extent_of, surface_of

POINT = "[[object]]\nposition_m = [0, 0, 2]\n"


def state_at(time_s, **keys):
    room = Room(Scene(object=[{"position_m": [0, 0, 2], **keys}]), Settings())
    (thing,) = room.objects_at(time_s)
    return pytest.approx(thing["position_m"] + thing["velocity_m_s"], abs=2e-3)


def test_an_ellipse_starts_at_cos_and_passes_sin_a_quarter_later():
    ellipse = {"cos_m": [0.5, 0, 0], "sin_m": [0, 0.2, 0.3], "period_s": 2 * np.pi}
    assert state_at(0, ellipse=ellipse) == [0.5, 0, 2, 0, 0.2, 0.3]
    assert state_at(20.5 * np.pi, ellipse=ellipse) == [0, 0.2, 2.3, -0.5, 0, 0]
    assert state_at(0, ellipse=ellipse | {"phase_deg": 90}) == [0, 0.2, 2.3, -0.5, 0, 0]


@pytest.mark.parametrize(
    ("then", "after"),
    [
        ("return", [0.3, 0, 2.3, 0, 0, -1]),
        ("loop", [0.24, 0, 2.32, -0.6, 0, -0.8]),
        ("stop", [0.3, 0, 2.4, 0, 0, 0]),
    ],
)
def test_a_route_keeps_its_speed_and_ends_as_told(then, after):
    route = {"through_m": [[0.3, 0, 2], [0.3, 0, 2.4]], "speed_m_s": 1, "then": then}
    assert state_at(0.5, route=route) == [0.3, 0, 2.2, 0, 0, 1]
    assert state_at(0.8, route=route) == after


def test_a_route_that_goes_nowhere_stands_still():
    assert state_at(3, route={"through_m": [[0, 0, 2]], "speed_m_s": 1}) == [0, 0, 2, 0, 0, 0]


def test_the_truth_is_the_middle_of_what_faces_the_wall():
    assert state_at(0, shape="plate", rows=[".#"]) == [0.05, 0, 2, 0, 0, 0]
    assert state_at(0, shape="sphere") == [0, 0, 2 - 0.1 * 3 / 4, 0, 0, 0]
    assert state_at(0, shape="person") == [0, 0, 2, 0, 0, 0]


def surface(**keys):
    return surface_of(SceneObject(position_m=(0, 0, 2), **keys))


def test_shapes_have_their_size():
    sphere = surface(shape="sphere", size_m=(0.3, 0.3))
    assert sphere[:, OFFSET] == pytest.approx(0.15 * sphere[:, NORMAL])
    assert extent_of(sphere) == pytest.approx(0.15, abs=1e-3)
    for shape, depth_m in (("cylinder", 0.4), ("plate", 0), ("person", 0.19)):
        size_m = np.ptp(surface(shape=shape, size_m=(0.4, 1.2))[:, OFFSET], axis=0)
        assert size_m == pytest.approx([0.4, 1.2, depth_m], abs=0.01)


def test_a_plate_is_drawn_top_row_first_and_turns_as_documented():
    x, y, z = surface(shape="plate", rows=(".#", "\u00a0"), yaw_deg=30)[:, OFFSET].T
    assert x.min() >= 0 and y.min() >= 0 and z == pytest.approx(x * np.tan(np.radians(30)))
    _, y, z = surface(shape="plate", pitch_deg=20)[:, OFFSET].T
    assert z == pytest.approx(y * np.tan(np.radians(20)))


@pytest.mark.parametrize("name", scene_names())
def test_built_in_scenes_are_described_and_stay_in_the_search_volume(name):
    scene, search = load_scene(f" {name.upper()}"), Settings().search
    assert scene.description.endswith(".")
    low, high = np.transpose([search.x_m, search.y_m, search.z_m])
    places_m = Room(scene, Settings()).places
    assert ((low < places_m) & (places_m < high)).all()


@pytest.mark.parametrize(
    ("name", "objects", "within_m"),
    [
        ("orbit", 1, 0.01),
        ("crossing", 3, 0.02),
        ("dim", 1, 0.05),
        ("walker", 1, 0.25),
        ("letter", 1, 0.05),
    ],
)
def test_the_demo_scenes_are_tracked(tmp_path, name, objects, within_m):
    path = tmp_path / "scene.ptu"
    simulate(Settings().changed({"simulator.scene": name}), 0.6, path)
    truth = np.loadtxt(truth_path(path), delimiter=",", skiprows=1)
    errors_m = []
    for frame, result in list(track_recording(path))[40:]:
        assert len(result.tracks) == objects
        found_m = np.array([track.position_m for track in result.tracks])
        true_m = truth[truth[:, 0] == frame.index, None, 3:]
        errors_m.append(np.linalg.norm(true_m - found_m, axis=2).min(axis=1))
    assert np.median(errors_m, axis=0).max() < within_m


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version = 2", "format version 2.*Upgrade"),
        (POINT + "photon = 5", r"line 3: unknown key 'object\.photon'.*'object\.photons'"),
        (POINT.replace("object", "objects"), "unknown key 'objects'.*is 'object'"),
        (POINT.replace("[[object]]", "[object]"), r"\[\[object\]\]"),
        ("[[object]]\nphotons = 5", "position_m is missing"),
        (POINT + POINT.replace("0, 0", "0"), "line 4: .*too few values"),
        (POINT.replace("2]", "200]"), "line 2: .*200"),
        (POINT.replace("2]", "nan]"), "finite"),
        (POINT.replace("2]", "-2]"), "comes to z = -2 m.*Move it out"),
        (POINT + "photons = -1", "line 3: .*greater than or equal to 0"),
        (POINT + "shape = 'cube'", "'sphere'"),
        (POINT + "size_m = [1, 1]", "a point has no size_m"),
        (POINT + "rows = ['#']", 'need shape = "plate"'),
        (POINT + "shape = 'plate'\nrows = ['..']", "blank"),
        (POINT + "present_s = [3, 1]", "low under high"),
        (POINT + "ellipse = {cos_m = [0, 0, 3], period_s = 9}", "the wall is at 0"),
        (POINT + "ellipse = {cos_m = [1, 0, 0], period_s = 0.01}", "limit is 50.*period_s"),
        (
            POINT + "ellipse = {cos_m = [1, 0, 0], period_s = 9}\n"
            "route = {through_m = [[0, 0, 1]], speed_m_s = 1}",
            "not both",
        ),
        (POINT + "route = {through_m = [[0, 0, 0.06]], speed_m_s = 1}", "Lower `photons`"),
        (POINT.replace("[0,", "[9,") + "shape = 'plate'\nyaw_deg = 80", "faces away"),
        (POINT * 65, "at most 64"),
        ("[scan]\nradius_m = 0.5", "unknown key 'scan'"),
        ("# Nothing yet.", "is empty"),
    ],
    ids=range(23),
)
def test_a_bad_scene_is_refused_by_name_with_the_cause(tmp_path, text, words):
    path = tmp_path / "my scene.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=words) as refusal:
        Room(load_scene(path), Settings().changed({"simulator.scene": str(path)}))
    assert "my scene.toml" in str(refusal.value)


def test_an_unknown_name_lists_the_scenes_and_a_missing_file_says_so():
    with pytest.raises(InputError, match=r"no scene called 'walkr'.*walker"):
        load_scene("walkr")
    with pytest.raises(InputError, match=r"Cannot read gone\.toml"):
        load_scene("gone.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scene_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "scene.toml"
    path.write_text(POINT + "name = 'Bär'\nshape = ' Sphere'", encoding=encoding, newline="\r\n")
    assert load_scene(path).objects == (
        SceneObject(position_m=(0, 0, 2), name="Bär", shape="sphere"),
    )


def test_the_manuals_scene_loads_and_the_manual_names_every_key_and_scene(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/simulator.md").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(manual.split("```toml")[1].split("```")[0], encoding="utf-8")
    assert len(Room(load_scene(tmp_path / "a.toml"), Settings()).objects_at(3)) == 2
    names = [*SceneObject.model_fields, *Ellipse.model_fields, *Route.model_fields, *scene_names()]
    assert [name for name in names if f"`{name}`" not in manual] == []
