"""What is painted, against streams whose every number is known."""

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QMessageBox

from c2nlos import __version__
from c2nlos.protocol import messages
from c2nlos_clients.viewer import theme
from c2nlos_clients.viewer.marks import Label
from c2nlos_clients.viewer.theme import track_colour
from support import viewer_stream as stream
from support.viewer_window import (
    brightest_y,
    cells,
    distance_px,
    painted,
    pixel_of,
    pixels,
    press,
    ticks,
    until,
)

POINT_M = (0.9, -0.5, 1.4)
ANGLES_DEG = (20, 110, 200, 290)


def true_range_m(angle_deg, radius_m, point_m=POINT_M):
    angle = np.radians(angle_deg)
    return np.linalg.norm(
        np.subtract(point_m, (radius_m * np.cos(angle), radius_m * np.sin(angle), 0))
    )


@pytest.mark.parametrize("power", [1, 2])
def test_the_sinogram_shows_photons_at_their_range_between_the_tracks_lines(scripted, power):
    window = scripted()
    window.feed.store.take(messages.STATUS, stream.status(radius_m=0.35))
    window.feed.play([stream.track(2, POINT_M)], radius_m=0.35, start_angle_rad=-0.6)
    panel = window.docks["sinogram"].panel
    panel.choose({"Resampled": power == 2, "Curves": False})
    plot = panel.plot
    until(lambda: plot.picture and plot.picture.shades.any() and not plot.canvas.marks)
    per_px = np.ptp(plot.visible[1]) / plot.box.height()
    for angle_deg in ANGLES_DEG:
        expected = true_range_m(angle_deg, 0.35) ** power
        assert brightest_y(plot, angle_deg) == pytest.approx(expected, abs=4 * per_px)

    panel.choose({"Curves": True})
    until(lambda: plot.canvas.marks)
    rails = painted(plot, track_colour(2), tolerance=70)
    for angle_deg in ANGLES_DEG:
        column, row = pixel_of(plot, angle_deg, true_range_m(angle_deg, 0.35) ** power)
        rows = rails[abs(rails[:, 0] - column) <= 2, 1]
        assert (rows.min(), rows.max()) == pytest.approx((row - 5, row + 5), abs=3)


def test_a_longer_exposure_brings_back_where_the_object_was(scripted):
    window = scripted()
    before_m = (0.0, 0.0, 2.2)
    window.feed.play([stream.track(0, before_m)], 40)
    window.feed.play([stream.track(0, POINT_M)], 10)
    panel = window.docks["sinogram"].panel

    def brightest_m():
        picture = until(lambda: panel.plot.picture)
        rows = picture.shades.mean(axis=1)
        return picture.y[0] + (rows.argmax() + 0.5) / len(rows) * np.ptp(picture.y)

    assert brightest_m() < 2.15
    panel.choose({"Exposure": 7})
    until(lambda: brightest_m() == pytest.approx(np.hypot(2.2, 0.5), abs=0.02))


def test_the_plans_show_position_trail_velocity_uncertainty_and_truth(scripted):
    window = scripted()
    for step in range(40):
        window.feed.play([stream.track(1, (-1.0 + 0.025 * step, 0.7, 2.5))], 1, photons=1)
    now = stream.track(1, (0.0, 0.7, 2.5), (0.0, -2.0, 2.0), sigma_m=(0.2, 0.01, 0.01))
    window.feed.play([now], 1, photons=1)
    window.feed.store.take(messages.TRUTH, stream.truth(40, [(-1.0, -1.0, 1.0)]))
    ticks(window)
    for name, up, ahead, true_up in (("above", 2.5, 3.4, 1.0), ("front", 0.7, -0.2, -1.0)):
        plot, colour = window.docks[name].panel.plot, track_colour(1)
        assert distance_px(plot, colour, 0.0, up) <= 1
        assert distance_px(plot, colour, -0.15, up, 70) <= 2  # The trail.
        assert distance_px(plot, colour, 0.0, ahead, 70) <= 2  # Half a second of velocity.
        assert distance_px(plot, colour, 0.6, up, 90) <= 3  # Three standard deviations.
        assert distance_px(plot, colour, 1.0, up, 90) > 15
        assert 5 <= distance_px(plot, theme.TEXT, -1.0, true_up, 40) <= 9
    above, front = (window.docks[name].panel.plot for name in ("above", "front"))
    assert distance_px(above, theme.LASER, 0.45, 0) <= 2
    assert distance_px(front, theme.LASER, 0, 0.5, 110) <= 2
    # Right-handed: looking down with x to the right, z comes down the screen.
    assert pixel_of(above, 0, 3)[1] > pixel_of(above, 0, 1)[1]
    assert pixel_of(front, 0, 1)[1] < pixel_of(front, 0, 0)[1]


def test_the_table_and_the_timeline_give_the_numbers_and_the_error(scripted):
    window = scripted()
    tracks = [stream.track(7, POINT_M, (0.3, 0, 0.4), extent_m=0.12), stream.track(3, (0, 0.2, 3))]
    window.feed.play(tracks, 250, photons=1)
    ticks(window)
    table = window.docks["tracks"].panel
    assert [row["Track"] for row in cells(table)] == ["● 3", "● 7"]
    assert list(cells(table)[1].values())[1:] == [
        *("0.900", "-0.500", "1.400", "0.50", "2.0  2.0  0.5", "12.0", "200")
    ]
    for plot, value_m in zip(window.docks["timeline"].panel.plots, POINT_M, strict=True):
        assert distance_px(plot, track_colour(7), -1.5, value_m, 100) <= 2
        assert distance_px(plot, track_colour(7), -6.0, value_m, 100) > 20

    for frame in range(240, 250):
        true_m = [(0.903, -0.504, 1.4), (0, 0.2, 3.001)]
        window.feed.store.take(messages.TRUTH, stream.truth(frame, true_m))
    ticks(window)
    assert [row["Error (mm)"] for row in cells(table)] == ["1.0", "5.0"]

    room = {"rotation": np.eye(3).tolist(), "origin_m": [1, 2, 3]}
    in_room = stream.positions(250, []) | messages.tracks_body(tracks[:1], room)
    window.feed.store.take(messages.POSITIONS, in_room)
    ticks(window)
    assert cells(table)[0]["Room x, y, z (m)"] == "1.900  1.500  4.400"


def test_the_alignment_docks_are_in_nanoseconds_and_counts_a_second(scripted):
    window = scripted("alignment")
    window.feed.store.take(messages.ALIGNMENT, stream.alignment(wall_ns=9.0))
    window.feed.play([stream.track(0, POINT_M)], 1)
    ticks(window)
    histogram = window.docks["histogram"].panel.plot
    assert distance_px(histogram, theme.ACCENT, 9.0, 4.0, 100) <= 2  # 1000 counts in 0.1 s.
    assert distance_px(histogram, theme.ACCENT, 20.0, 1.0, 100) <= 2
    assert distance_px(histogram, theme.ACCENT, 20.0, 4.0, 100) > 50
    timing, brightness = window.docks["wall"].panel.plots
    for angle_deg, return_ns, kcps in ((90, 10.0, 500), (270, 8.0, 300)):
        assert distance_px(timing, theme.LASER, angle_deg, return_ns) <= 2
        assert distance_px(brightness, theme.CAUTION, angle_deg, kcps) <= 2
    rates = window.docks["rates"].panel
    assert list(rates.figures.values()) == pytest.approx([512e3, 400e3, 200 * 125, 1e7])
    assert np.ptp(painted(rates, theme.TEXT, 2)[:, 1]) >= 36  # Legible across a room.


def test_freezing_holds_the_picture_and_drops_the_subscriptions(scripted):
    window = scripted()
    window.feed.play([stream.track(0, POINT_M)])
    plot = window.docks["above"].panel.plot
    press(window, "Space")
    window.feed.play([stream.track(0, (-1.0, 0, 3.0))])
    ticks(window)
    assert window.strip.state.text() == "FROZEN"
    assert window.feed.wanted == frozenset()
    assert distance_px(plot, track_colour(0), 0.9, 1.4) <= 1
    assert distance_px(plot, track_colour(0), -1.0, 3.0) > 50
    press(window, "Space")
    ticks(window, 2)
    assert distance_px(plot, track_colour(0), -1.0, 3.0) <= 1


def test_hidden_docks_ask_for_nothing_and_draw_nothing(scripted):
    window = scripted()
    ticks(window, 2)
    assert window.feed.wanted == {"positions", "photons"}
    window.docks["sinogram"].close()
    window.docks["hough"].close()
    window.feed.play([stream.track(0, POINT_M)])
    ticks(window)
    assert window.feed.wanted == {"positions"}
    assert not window.docks["sinogram"].panel.plot.canvas.marks
    assert window.docks["3d"].panel._probe is None  # It is behind a tab.
    press(window, "Ctrl+2")
    until(lambda: "alignment" in window.feed.wanted)
    window.showMinimized()
    until(lambda: not window.feed.wanted)


def test_zoom_stays_until_a_double_click(scripted):
    window = scripted()
    window.feed.play([stream.track(0, POINT_M)])
    plot = window.docks["sinogram"].panel.plot
    ticks(window, 2)
    home = plot.visible
    plot.box.setYRange(1.5, 1.6, padding=0)
    plot.box.sigRangeChangedManually.emit([False, True])
    until(lambda: plot.picture and plot.picture.y == pytest.approx((1.5, 1.6)))
    QTest.mouseDClick(plot.viewport(), Qt.LeftButton)
    assert plot.visible == home


def test_the_3d_dock_says_so_where_opengl_does_not_work(scripted):
    window = scripted()
    window.docks["3d"].raise_()
    panel = window.docks["3d"].panel
    until(lambda: "OpenGL 2.1 does not work" in panel.notice.text())
    assert panel.view is None


def test_outside_text_is_shown_as_typed(scripted):
    window = scripted()
    typed = '<h1><font color="#00ff00">R&D</font></h1>'
    recording = {"path": "C:\\runs\\<i>a&b.ptu", "records": 1, "duration_s": 75.0, "free_mb": 9.0}
    status = stream.status(warnings=[typed], recording=recording, drops={"lost_markers": 3})
    window.feed.store.take(messages.STATUS, status)
    ticks(window)
    assert window.banner.text.text() == typed
    assert not len(painted(window.banner, "#00ff00", 60))
    assert len(painted(window.banner, theme.CAUTION))
    fields = window.strip.fields
    assert fields["recording"].text() == "● REC 1:15  <i>a&b.ptu"
    assert "&lt;i&gt;a&amp;b.ptu" in fields["recording"].toolTip()
    assert (fields["drops"].text(), fields["latency"].text()) == ("3 dropped", "Latency 1.9 ms")


def test_warnings_do_not_move_the_docks_and_can_all_be_read(scripted):
    window = scripted()
    places, long = [], "two " * 120 + "the cure"
    for warnings in ([], ["one"], ["one", long, "three"]):
        window.feed.store.take(messages.STATUS, stream.status(warnings=warnings))
        ticks(window, 7)
        places.append([dock.geometry() for dock in window.docks.values() if dock.on_show])
        assert window.banner.more.isVisible() == (len(warnings) > 1)
    assert places[0] == places[1] == places[2]
    window.banner.more.click()
    assert window.findChild(QMessageBox).text().split("\n\n") == warnings


def test_the_source_calibration_and_shutter_are_always_named(scripted):
    window = scripted()
    for status, expected in (
        ({}, ["Simulated", "Calibration unknown", "Shutter unknown"]),  # An older daemon.
        (
            {"source": "replay", "calibrated": False, "shutter": "none"},
            ["Replayed", "Not calibrated", "No shutter"],
        ),
        (
            {"source": "multiharp", "calibrated": True, "shutter": "open", "warnings": ["a" * 900]},
            ["Real rig", "Calibrated", "Shutter open"],
        ),
    ):
        window.feed.store.take(messages.STATUS, stream.status(**status))
        ticks(window, 7)
        facts = window.banner.facts.values()
        assert [fact.text() for fact in facts] == expected
        assert all(fact.isVisible() and fact.width() >= fact.sizeHint().width() for fact in facts)


def test_a_click_selects_a_track_in_every_dock(scripted):
    window = scripted()
    other_m = (-1.0, 0.5, 3.0)
    window.feed.play([stream.track(4, POINT_M), stream.track(2, other_m)], 2)
    above, sinogram, table = (window.docks[name].panel for name in ("above", "sinogram", "tracks"))
    until(lambda: sinogram.plot.canvas.marks and cells(table))

    def click(plot, x, y):
        QTest.mouseClick(plot.viewport(), Qt.LeftButton, pos=QPoint(*pixel_of(plot, x, y).tolist()))
        ticks(window, 2)
        (selected,) = {dock.panel.selected for dock in window.docks.values()}
        return selected

    assert click(above.plot, 0.9, 1.4) == 4
    assert distance_px(above.plot, track_colour(4), 0.9, 1.4) <= 1
    assert distance_px(above.plot, track_colour(2), -1.0, 3.0) > 50  # Dimmed.
    assert [table.table.item(row, 0).background().color().name() for row in (0, 1)] == [
        *(theme.PANEL, theme.CHOSEN)
    ]
    assert click(sinogram.plot, 200, true_range_m(200, 0.5, other_m)) == 2
    assert click(above.plot, 1.0, 3.5) is None
    row = table.table.visualItemRect(table.table.item(1, 2)).center()
    QTest.mouseClick(table.table.viewport(), Qt.LeftButton, pos=row)
    assert above.selected == 4
    press(window, "Esc")
    assert above.selected is None


def test_people_are_drawn_as_bodies_beside_the_rooms_light(scripted):
    window = scripted("people")
    store, light = window.feed.store, window.docks["room"].panel
    store.take(messages.STATUS, stream.status(search={"target": "person"}))
    assert "No background" in light.notice.text()
    photons = np.zeros((16, 200), np.float32)
    photons[:8, 100:104], photons[8:, 50:54] = 9, 9
    room = {"photons": photons, "start_m": 0.5, "cell_m": 0.02, "is_learning": True}
    store.take(messages.ROOM, room | {"time_s": 0.0})
    window.feed.play([stream.track(0, (0.5, 0.0, 2.0), extent_m=0.5)], 1)
    store.take(messages.TRUTH, stream.truth(0, [(0.53, -0.4, 2.04)]))
    ticks(window)
    assert (light.origin.text(), light.notice.isVisible()) == ("Learnt while tracking", False)
    assert brightest_y(light.plot, 90) == pytest.approx(2.54, abs=0.06)
    assert brightest_y(light.plot, 270) == pytest.approx(1.54, abs=0.06)
    assert light.plot.colour_bar.labels == ["0", "2.6", "9"]
    assert len(painted(light.plot.colour_bar, "#fcfdbf", 12))
    assert cells(window.docks["tracks"].panel)[0]["Error (mm)"] == "50.0"  # Seen from above.
    above = window.docks["above"].panel.plot
    inside, outside = (pixels(above)[tuple(pixel_of(above, x, 2.1)[::-1])] for x in (0.37, 0.15))
    assert inside.sum() > outside.sum() + 50

    window.feed.next_frame = 400  # The background has been cleared.
    window.feed.play([], 1)
    until(lambda: light.notice.isVisible() and not light.plot.picture)


def test_labels_keep_clear_of_the_edge_and_of_each_other(scripted):
    window = scripted()
    window.feed.play([], 1)
    press(window, "Space")
    ticks(window, 2)
    plot, colours = window.docks["front"].panel.plot, ("#ff0000", "#00ff00")
    edge = (plot.visible[0][1], 0.0)
    plot.canvas.show_marks([Label(edge, "MMMM", colour) for colour in colours])
    first, second = (painted(plot, colour, 90) for colour in colours)
    assert min(np.ptp(first[:, 0]), np.ptp(second[:, 0])) > 25
    assert first[:, 1].max() < second[:, 1].min()


def test_the_colour_map_can_be_changed(scripted):
    window = scripted()
    plot = window.docks["sinogram"].panel.plot
    until(lambda: plot.picture)
    column, row = pixel_of(plot, 180, 2)
    assert pixels(plot)[row, column].max() < 10
    window._set_colour_map("viridis")
    assert tuple(pixels(plot)[row, column]) == pytest.approx((68, 1, 84), abs=2)


@pytest.mark.parametrize("size_px", [(1280, 720), (1350, 690), (1920, 1080)])
def test_every_layout_fits_without_clipping(scripted, size_px):
    window = scripted("tracking", size_px)
    window.feed.play([stream.track(number, POINT_M) for number in range(8)], 1, photons=1)
    window.feed.store.take(messages.TRUTH, stream.truth(0, [POINT_M]))
    for layout in ("tracking", "alignment", "imaging", "people"):
        window.switch_layout(layout)
        ticks(window)
        assert (window.width(), window.height()) == size_px
        for name, dock in window.docks.items():
            if dock.on_show:
                assert window.rect().contains(dock.geometry()), name
                assert all(plot.box.height() >= 60 for plot in dock.panel.plots), name
                if table := getattr(dock.panel, "table", None):
                    assert not table.horizontalScrollBar().isVisible(), name
        if window.docks["tracks"].on_show:
            rows, cut_px = divmod(window.docks["tracks"].panel.table.viewport().height(), 18)
            assert (rows >= 5, cut_px) == (True, 0)


def test_opening_every_dock_neither_widens_the_window_nor_makes_a_sliver(scripted):
    window = scripted("imaging", (1350, 690))
    for layout in ("imaging", "tracking"):
        window.switch_layout(layout)
        for name, dock in window.docks.items():
            if not dock.isVisible():
                dock.toggleViewAction().trigger()
                ticks(window, 1)
                assert dock.on_show and dock.width() > 500 and dock.height() > 150, name
    window.switch_layout("imaging")
    ticks(window, 1)
    assert (window.width(), window.height()) == (1350, 690)


def test_about_names_the_version_the_paper_and_the_licences(scripted):
    window = scripted()
    press(window, "Shift+F1")
    text = window.findChild(QMessageBox).text()
    assert all(words in text for words in (__version__, "ECCV 2020", "MIT", "GPL"))


def test_light_from_no_flat_object_is_drawn_only_on_request(scripted):
    window = scripted("imaging")
    panel = window.docks["image"].panel
    for index in range(40):  # The only light comes from a metre beside the track.
        frame = stream.frame(index, [(0.5, 0, 2)])
        window.feed.store.take(messages.PHOTONS, messages.frame_body(frame))
        tracks = [stream.track(0, (-0.5, 0, 2), extent_m=0.3)]
        window.feed.store.take(messages.POSITIONS, stream.positions(index, tracks))
    until(lambda: "no flat object to image" in panel.notice.text(), 100)
    assert panel.plot.picture is None
    panel.autofocus.click()
    until(lambda: panel.plot.picture)
    assert "no flat object to image" in panel.notice.text()
