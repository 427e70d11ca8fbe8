"""A person's posture, from a tracker through the stream to the terminal and the viewer."""

import json
from dataclasses import replace

import numpy as np
import pytest

from c2nlos.errors import C2nlosError
from c2nlos.model.track import POSTURES
from c2nlos.protocol import messages
from c2nlos.tracking.localizer import as_plain_numbers
from c2nlos_clients.positions_output import TABLE_HEADING, json_line, table_rows
from c2nlos_clients.viewer._stick_figure import stick_figure_m
from c2nlos_clients.viewer.theme import track_colour
from support import viewer_stream as stream
from support.viewer_window import cells, painted, pixel_of, ticks


def person(posture, height_m, position_m=(0.5, -0.3, 2.0), number=0):
    return replace(stream.track(number, position_m, extent_m=height_m / 12**0.5), posture=posture)


def test_only_a_person_has_a_posture_on_the_stream_and_in_the_terminal():
    tracks = [person("sitting", 1.3), stream.track(1, (0, 0, 2))]
    body = stream.positions(0, []) | {"tracks": list(map(messages.track_body, tracks))}
    positions = messages.Positions.from_body(body)
    assert positions.tracks == tuple(tracks)
    sitter, point = json.loads(json_line(positions))["tracks"]
    assert sitter["posture"] == "sitting" and "posture" not in point
    lines = [TABLE_HEADING, *table_rows(positions).splitlines()]
    assert [line.split()[-1] for line in lines] == ["posture", "sitting", "200"]


def test_a_plug_in_may_give_a_known_posture():
    assert as_plain_numbers([person("lying", 0.3)], "mine")[0].posture == "lying"
    with pytest.raises(C2nlosError, match=r"'kneeling' is not None or one of standing"):
        as_plain_numbers([person("kneeling", 1.2)], "mine")


@pytest.mark.parametrize("posture", POSTURES)
def test_a_figure_reaches_from_the_floor_to_the_person_s_height(posture):
    heights_m = np.vstack(stick_figure_m(person(posture, 0.9), floor_m=-1.2))[:, 1]
    assert (heights_m.min(), heights_m.max()) == pytest.approx((-1.2, -0.3))


def test_a_posture_from_a_later_release_gets_no_figure():
    assert stick_figure_m(person("kneeling", 1.2), None) == []


def test_the_table_names_postures_and_the_front_view_draws_them(scripted):
    window = scripted()
    people = [person("standing", 1.7, (-1, 0, 2)), person("lying", 0.3, (0.1, -1.05, 2), 1)]
    window.feed.play(people, 2)
    ticks(window)
    assert [row["Posture"] for row in cells(window.docks["tracks"].panel)] == ["standing", "lying"]
    plot = window.docks["front"].panel.plot
    px_per_m = pixel_of(plot, 1, 0)[0] - pixel_of(plot, 0, 0)[0]
    standing, lying = (
        np.ptp(painted(plot, track_colour(k), 50), axis=0) / px_per_m for k in (0, 1)
    )
    assert standing[1] == pytest.approx(1.7, abs=0.08)
    assert lying[0] == pytest.approx(1.8, abs=0.1) and lying[1] < 0.5
