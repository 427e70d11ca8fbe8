"""`plan` against the formula, a real sign and the simulator; its advice; and its refusals."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import c2nlos
from c2nlos._planning.dead_time import counted_shares
from c2nlos._planning.detectors import detectors_of
from c2nlos._planning.forecast import forecast
from c2nlos._planning.laser_class import laser_class
from c2nlos._planning.surfaces import Subject
from c2nlos.errors import InputError
from c2nlos.ingest.t3 import Decoder
from c2nlos.settings import Settings, load_settings
from c2nlos.settings.loading import config_folder
from c2nlos_daemon.doctor.against_plan import compared
from c2nlos_sim.rig import scanning_rig
from c2nlos_sim.scene import Scene
from support.truth.radiometry import (
    EXIT_SIGN,
    EXIT_SIGN_PHOTONS,
    EXIT_SIGN_RIG,
    TRACED_PHOTONS,
    TRACED_RIG,
    small_plate_photons,
)

AT_M = (0.4, -0.2, 1.5)
PLATE = {"object": "plate", "at_m": AT_M, "size_m": (0.05, 0.05)}
SUBJECT = Subject("plate", (0.05, 0.05), 0.8, 0.0, -1.2)
FROM_RIG = {"time_zero.source": "rig", "time_zero.delay_ns": -8.0}
STARING = FROM_RIG | {"detector.aim": "fixed", "detector.at_m": (0.1, 0.0)}


def rig(changes=None, power_mw=100):
    return Settings().changed({"light.power_mw": power_mw, **(changes or {})})


@pytest.mark.parametrize(("changes", "detector_m"), [({}, None), (STARING, (0.1, 0, 0))])
def test_a_small_plate_returns_what_the_formula_gives(changes, detector_m):
    photons = forecast(detectors_of(rig(changes)), SUBJECT, AT_M).budget.object
    assert photons == pytest.approx(small_plate_photons(AT_M, detector_m), rel=0.005)


def test_the_defaults_reproduce_the_real_exit_sign():
    plan = c2nlos.plan(Settings().changed(EXIT_SIGN_RIG), **EXIT_SIGN)
    assert {key: plan[key] for key in EXIT_SIGN_PHOTONS} == pytest.approx(EXIT_SIGN_PHOTONS, 0.2)


@pytest.mark.parametrize(("aim", "x_m", "z_m"), TRACED_PHOTONS)
def test_a_person_returns_what_a_path_tracer_counted(aim, x_m, z_m):
    detectors = detectors_of(rig(TRACED_RIG | {"detector.aim": aim}))
    person = Subject("person", (0.5, 1.75), 0.5, 0.0, -1.25)
    photons = forecast(detectors, person, (x_m, 5, z_m)).budget.object  # The y is ignored.
    assert photons == pytest.approx(TRACED_PHOTONS[aim, x_m, z_m], rel=0.05)


def test_the_error_is_the_textbook_bound_where_there_is_one():
    plain = {"simulator.tail_fraction": 0, "simulator.afterpulsing": 0, "light.ambient_lux": 0}
    plain |= {"light.wall_return": 0, "light.dark_cps": 0}
    tiny = Subject("retro", (0.002, 0.002), 1.0, 0.0, -1.2)
    got = forecast(detectors_of(rig(plain, 5000)), tiny, (0, 0, 2))
    range_sigma_m = 80e-12 * 1.5e8 / 2.355 / math.sqrt(got.budget.object_counted)
    bound_m = range_sigma_m * math.hypot(0.5, 2) * np.array([2**0.5 / 0.5, 2**0.5 / 0.5, 1 / 2])
    assert got.revolution_sigma_m == pytest.approx(1.15 * bound_m, rel=0.03)


def test_the_light_of_several_detectors_adds_up():
    detectors = detectors_of(rig(STARING, 20_000))
    one, four = (forecast(n * detectors, SUBJECT, AT_M) for n in (1, 4))
    assert four.budget.object == pytest.approx(4 * one.budget.object)
    assert four.revolution_sigma_m == pytest.approx(one.revolution_sigma_m / 2, rel=0.01)


@pytest.mark.parametrize("dead", [0.0, 0.3, 0.9, 2.5])
def test_dead_time_agrees_with_counting_photons_one_by_one(dead):
    rng, edges, pulses = np.random.default_rng(0), np.linspace(0, 1, 41), 40_000
    photons = np.full(40, 0.01)
    photons[[0, 20]] = 0.8, 0.1
    cells = np.repeat(np.arange(40), rng.poisson(photons * pulses))
    times = rng.integers(pulses, size=len(cells)) + (cells + rng.random(len(cells))) / 40
    counts, ready = np.zeros(40), 0.0
    for time, cell in sorted(zip(times.tolist(), cells.tolist(), strict=True)):
        if time >= ready:
            counts[cell], ready = counts[cell] + 1, time + dead
    planned = pulses * photons * counted_shares(photons[None], edges, dead)[0]
    for part in (0, 20, slice(None)):
        assert planned[part].sum() == pytest.approx(counts[part].sum(), rel=0.06)


@pytest.mark.parametrize(
    "changes",
    [
        {"light.power_mw": 2},
        FROM_RIG | {"light.ambient_lux": 300, "picoharp.binning": 2},
        STARING | {"light.aperture_mm": 50, "picoharp.binning": 0},
        FROM_RIG | {"devices.tagger": "picoharp330", "tagger.bin_ps": 1},
    ],
)
def test_the_simulator_records_what_is_planned(changes, tmp_path):
    settings = rig(changes)
    person = {"shape": "person", "position_m": [0, -0.325, 1.5], "reflectance": 0.5}
    scene = {"object": [person], "room": {"reflectance": 0.5}}
    run = c2nlos.simulate(tmp_path / "a.ptu", scene=scene, config=settings, duration_s=0.2)
    subject = Subject("person", (0.5, 1.75), 0.5, 0.5, -1.2)
    planned = forecast(detectors_of(settings), subject, (0, 0, 1.5)).budget.recorded
    # The plan leaves out the person's shadow, which takes about a tenth of the room's light.
    assert c2nlos.info(run)["photons"] / 26 == pytest.approx(planned, rel=0.15)


def test_the_simulated_light_begins_where_the_planned_gate_opens():
    settings = rig(FROM_RIG | {"wall.yaw_deg": 25, "light.ambient_lux": 300}, 3000)
    simulated = scanning_rig(settings, Scene())
    bin_ns = 1e9 * simulated.start_stream().resolution_s
    _, dtime, kind = Decoder().records(simulated.advance(0.05))
    opens_ns = detectors_of(settings)[0].gate_m[0] / 0.149896229
    assert np.quantile(dtime[kind == 0], 0.002) * bin_ns == pytest.approx(opens_ns, abs=0.15)


def test_each_of_several_detectors_records_what_is_planned(tmp_path):
    channels = [
        {"input": 1, "at_m": (0.4, 0)},
        {"input": 2, "at_m": (-0.6, 0), "delay_ns": 5, "brightness": 2},
        {"input": 5, "gate_ns": (30, 50), "dark_hz": 5e4},
    ]
    stated = {"devices.tagger": "swabian", "time_zero.laser_hz": 20e6, "light.aperture_mm": 50}
    settings = rig(FROM_RIG | stated | {"detector": {"aim": "fixed", "channels": channels}}, 1000)
    plate = {"shape": "plate", "position_m": AT_M, "size_m": (0.3, 0.3), "reflectance": 0.8}
    run = c2nlos.simulate(
        tmp_path / "a.ptu", scene={"object": [plate]}, config=settings, duration_s=0.2
    )
    facts, subject = c2nlos.info(run), Subject("plate", (0.3, 0.3), 0.8, 0.0, -1.2)
    planned = [26 * own.recorded for own in forecast(detectors_of(settings), subject, AT_M).budgets]
    assert list(facts["photons_by_channel"].values()) == pytest.approx(planned, rel=0.05)
    assert (facts["sync_rate_hz"], facts["resolution_s"]) == pytest.approx((20e6, 2e-12))
    assert "3 staring detectors" in repr(c2nlos.plan(settings, **PLATE))


@pytest.mark.parametrize(
    ("changes", "limit", "best", "warning"),
    [
        ({"light.power_mw": 3000}, "wall", "a gate", "Pile-up"),
        (
            FROM_RIG | {"light.ambient_lux": 3000},
            "ambient",
            "a narrower filter",
            "the ambient light",
        ),
        (FROM_RIG | {"picoharp.binning": 0}, "window", "a longer window", "Only 0%"),
        (FROM_RIG | {"simulator.gate_ns": (40, 60)}, "gate", None, "any gate"),
        ({"simulator.laser_hz": 80e6}, "timing", None, "before the next pulse"),
        (FROM_RIG | {"scan.radius_m": 0.9}, "photons", "more power", "largest radius"),
    ],
)
def test_it_names_the_limit_and_the_cure(changes, limit, best, warning):
    settings, asked = rig(changes), {"object": "plate", "size_m": (0.4, 0.4)}
    plan = c2nlos.plan(settings, **asked)
    assert plan["limit"] == limit
    assert warning in " ".join(plan["warnings"])
    if best:
        (cure,) = (each for each in plan["improvements"] if each["change"].startswith(best))
        cured = c2nlos.plan(settings.changed(cure["settings"]), **asked)
        gain = math.hypot(*plan["track_sigma_m"]) / math.hypot(*cured["track_sigma_m"])
        assert cure["gain"] == pytest.approx(gain) and gain > 1.1


def test_a_tagger_that_the_plan_does_not_know_is_named():
    warnings = c2nlos.plan(rig({"devices.tagger": "hydraharp."}), **PLATE)["warnings"]
    assert "'hydraharp.', which the plan does not know" in warnings[0]


def test_the_reach_is_where_tracking_ends():
    settings = rig(FROM_RIG, 3000)
    reach_m = c2nlos.plan(settings, **PLATE)["reach_m"]
    places_m = [(*AT_M[:2], share * reach_m) for share in (1, 1.03)]
    tracked = [forecast(detectors_of(settings), SUBJECT, at_m).is_tracked for at_m in places_m]
    assert tracked == [True, False]


@pytest.mark.parametrize(
    ("mw", "nm", "name"),
    [
        (0.17, 670, "2"),
        (1.1, 532, "3R"),
        (100, 532, "3B"),
        (501, 1550, "4"),
        (0.9, 850, "3B or lower"),
    ],
)
def test_the_laser_class(mw, nm, name):
    assert laser_class(mw, nm) == name


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("efficiency", 30),
        ("wall_reflectance", 80),
        ("power_mw", 3e5),
        ("power_mw", 0),
        ("wavelength_nm", 0.532),
        ("detector_um", 0.1),
        ("focal_length_mm", 0.075),
        ("aperture_mm", 200),
    ],
)
def test_a_value_that_makes_no_sense_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        rig({f"light.{key}": value})


@pytest.mark.parametrize(
    ("key", "value"),
    [("power_mw", 3), ("power_mw", 5e4), ("aperture_mm", 1.4), ("efficiency", 1)],
)
def test_a_likely_slip_is_warned_of_by_name(key, value):
    assert f"light.{key}" in " ".join(c2nlos.plan(rig({f"light.{key}": value}))["warnings"])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--at 0,5,0,2", "should be X,Y,Z"),
        ("--at 0,0,200", "--at is 200"),
        ("--at 0,0,-2", "distance out from the wall"),
        ("--size 20cm,20cm", "should be W,H"),
        ("--reflectance 50", "--reflectance is 50"),
        ("empty.toml", "no [light] section"),
        ("--out notes.json", "not an earlier plan"),
    ],
)
def test_the_command_refuses_bad_input(cli, tmp_path, monkeypatch, flags, said):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty.toml").write_text("version = 1")
    (tmp_path / "notes.json").write_text("{}")
    code, _, err = cli("plan", *flags.split())
    assert code == 2 and said in err


def test_the_command_prints_and_saves_the_same_plan(cli, tmp_path):
    paper, out = config_folder() / "plans" / "paper.toml", tmp_path / "plan.json"
    flags = paper, "--object=retro", "--at", "-0.5,0,1.5", "--size=0.2,0.1", "--out", out
    code, text, _ = cli("plan", *flags, "--out", tmp_path / "floor.png")
    assert (
        code == 0
        and "Class 2" in text
        and "does not say that the beam is safe" in " ".join(text.split())
    )
    printed = json.loads(cli("plan", *flags, "--json")[1])  # This replaces its own earlier file.
    saved = json.loads(out.read_text())
    assert [Path(each["path"]).name for each in saved.pop("c2nlos_provenance")["inputs"]] == [
        paper.name
    ]
    assert saved == {"c2nlos_plan_version": 1, **printed}
    assert printed["at_m"] == [-0.5, 0, 1.5] and printed["is_tracked"]
    assert (tmp_path / "floor.png").read_bytes().startswith(b"\x89PNG")


def test_planning_loads_neither_numba_nor_matplotlib():
    code = (
        "import sys, c2nlos; repr(c2nlos.plan());"
        "assert not {'numba', 'scipy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_doctor_names_the_share_of_the_walls_return_that_it_measures():
    settings = load_settings(config_folder() / "plans" / "paper.toml")
    assert compared(settings, 20, 1250).verdict == "ok"
    assert "light.wall_return to about 4e-05" in compared(settings, 20, 125).text
    assert "too few" in compared(settings, 1, 1250).text
    assert "too many" in compared(settings, 500, 1250).text
