"""When nothing is found, `track` and `locate` say what was there."""

import logging
import re

import numpy as np
import pytest

import c2nlos
from c2nlos.localize.locate import locate
from c2nlos.model.sinogram import Sinogram, bin_frames
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support.truth.rigs import sequence
from support.truth.synthetic import Rig, Thing

STILL = Thing((0.6, 0.1, 1.2), 1500)


def named_position_m(text):
    return [float(part) for part in re.search(r"was at \((.*?)\) m", text)[1].split(",")]


@pytest.mark.parametrize(
    ("things", "search", "reason"),
    [
        ([], "", "no more than noise"),
        ([STILL], "x_m = [-1.0, 0.3]", "outside the search volume"),
        ([STILL], "learn_background = true", "stays still counts as the room"),
    ],
)
def test_track_names_the_strongest_candidate(tmp_path, caplog, things, search, reason):
    np.savez(tmp_path / "s.npz", **sequence(things, frames=20))
    (tmp_path / "rig.toml").write_text(f"[search]\n{search}\n", encoding="utf-8")
    with caplog.at_level(logging.INFO):
        assert not c2nlos.track(tmp_path / "s.npz", config=tmp_path / "rig.toml").rows
    assert reason in caplog.text
    if "outside" in reason:
        assert named_position_m(caplog.text) == pytest.approx(STILL.path, abs=0.02)


def test_an_object_in_the_last_frame_alone_is_offered_as_a_detection(cli, tmp_path):
    arrays = sequence([], frames=2)
    arrays["counts"][1] = sequence([STILL], frames=1)["counts"][0]
    np.savez(tmp_path / "s.npz", **arrays)
    code, _, err = cli("track", tmp_path / "s.npz", "--out", tmp_path / "rows.csv")
    assert code == 0
    assert "--detections gives those" in " ".join(err.split())


def test_locate_names_an_object_outside_the_volume(caplog):
    rig = Rig()
    counts = bin_frames(rig.frames([STILL], 2), 180, 0.2, 0.002, 2000)
    sinogram = Sinogram(counts, rig.radius_m, 0.002, 0.2, rig.response)
    assert locate(sinogram, Search(x_m=(-1.0, 0.5))) == []
    assert "outside the search volume" in caplog.text
    assert named_position_m(caplog.text) == pytest.approx(STILL.path, abs=0.02)


def test_asking_for_candidates_changes_no_track():
    frames = list(Rig().frames([Thing((0.3, 0.1, 2.0), 12)], 40))
    asked, unasked = (Localizer(Search(), detections=wanted) for wanted in (True, False))
    results = [(asked.step(frame), unasked.step(frame)) for frame in frames]
    assert any(one.candidate for one, _ in results)
    assert results[-1][0].tracks
    assert all(one.tracks == other.tracks and not other.candidate for one, other in results)
