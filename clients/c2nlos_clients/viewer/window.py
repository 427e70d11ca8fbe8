"""The viewer's window: on each tick it draws the newest data in the docks that can be seen."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QAction, QActionGroup, QMainWindow, QMenu, QTabWidget, QToolBar, QWidget

from c2nlos._util.renamed import old_name_of, renamed
from c2nlos.errors import C2nlosError
from c2nlos.files.recording import open_recording
from c2nlos.protocol import messages
from c2nlos_clients.viewer import saving, theme
from c2nlos_clients.viewer._detector_chooser import DetectorChooser
from c2nlos_clients.viewer._manual import Manual
from c2nlos_clients.viewer._picture_provenance import provenance_of_picture
from c2nlos_clients.viewer._zone_editor import HINT as ZONES_HINT
from c2nlos_clients.viewer.background_tasks import BackgroundTasks
from c2nlos_clients.viewer.bars import Banner, HealthStrip
from c2nlos_clients.viewer.docks import LAYOUTS, PANELS, Dock, arrange, bring_up, restore
from c2nlos_clients.viewer.feed import Condition, Feed
from c2nlos_clients.viewer.menus import DaemonMenu, Menus, PlaybackMenu, add_buttons
from c2nlos_clients.viewer.panels.plans import AbovePanel
from c2nlos_clients.viewer.playback import Playback
from c2nlos_clients.viewer.preferences import VERSION, LayoutName, recall, remember
from c2nlos_clients.viewer.remote import Remote
from c2nlos_clients.viewer.store import Snapshot
from c2nlos_clients.viewer.text_box import ABOUT, show_text

TICK_MS = 30
_HEALTH_EVERY = 6  # Ticks between updates of the state, unless the ticks are late.
_FRAME_PX, _TITLE_PX = 16, 40  # Room for the border and title that the desktop adds.
_COMPLAINT_S = 10.0


@renamed(memory_file="preferences_file")
class Window(QMainWindow):
    """Shows a feed, and owns it: closing the window closes the feed and saves the layout."""

    def __init__(self, feed: Feed, remote: Remote | None, preferences_file: Path) -> None:
        super().__init__()
        self.feed, self._remote, self._preferences_file = feed, remote, preferences_file
        self.ticks = 0
        self.family = [self]  # This window and those opened from it share this list.
        self.frozen: Snapshot | None = None
        self.preferences = recall(preferences_file)
        self.manual: Manual | None = None
        self._complaint = ("", 0.0)
        self._health_due_s = 0.0
        self.setWindowTitle(f"{feed.name} - c2nlos".replace("[*]", "[*][*]"))
        self.setDockNestingEnabled(True)
        self.setAnimated(False)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.strip, self.banner = HealthStrip(), Banner()
        self.setStatusBar(self.strip)
        self.tasks = BackgroundTasks(self._rejoice, self.complain)
        self.chooser = DetectorChooser()
        self.chooser.chosen.connect(self._show_detector)
        self.docks = {name: Dock(name) for name in PANELS}
        for name, dock in self.docks.items():
            self.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
            dock.hide()
            dock.panel.choose(self.preferences.choices.get(name, {}))
            dock.panel.picked.connect(self.select)
            dock.panel.detector_picked.connect(self.chooser.setCurrentIndex)
            for plot in dock.panel.plots:
                plot.pointed.connect(self.strip.point)
                plot.picked.connect(self.select)
        self.menus = Menus(self)
        self._add_file_menu()
        self.daemon = remote and DaemonMenu(self.menus, remote, self.tasks, self._newest)
        self.player = (
            PlaybackMenu(self.menus, feed, self.tasks) if isinstance(feed, Playback) else None
        )
        self._connect_zones()
        self._add_view_menu()
        self.menus.add("Help", "Manual", "F1", self._open_manual)
        self.menus.add("Help", "About", "Shift+F1", partial(show_text, self, "About c2nlos", ABOUT))
        self._add_bars()
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)

    def open(
        self, layout: LayoutName | None = None, size_px: tuple[int, int] | None = None
    ) -> None:
        """Show the window as it was last left, unless told otherwise, and start drawing."""
        if size_px:
            self.resize(*size_px)
        elif not self.restoreGeometry(self.preferences.geometry) and (screen := self.screen()):
            free = screen.availableGeometry()
            self.resize(min(free.width() - _FRAME_PX, 1600), min(free.height() - _TITLE_PX, 900))
        self.show()
        self._restore(layout or self.preferences.layout)
        self._timer.start(TICK_MS)

    def switch_layout(self, layout: LayoutName) -> None:
        """Keep the present layout as it stands, and change to another."""
        self.preferences.docks[self.preferences.layout] = self.saveState(VERSION).data()
        self._restore(layout)

    def select(self, track_id: int | None) -> None:
        """Make one track stand out in every dock, or none."""
        for dock in self.docks.values():
            dock.panel.select(track_id)

    def open_recording(self, path: Path) -> None:
        """Play a recording in another window, so that this one keeps its view of the rig."""
        try:
            open_recording(path)
        except C2nlosError as error:
            self.complain(str(error))
            return
        other = Window(Playback(path), None, self._preferences_file)
        self.family[:] = [each for each in self.family if each.isVisible() or each.tasks.running]
        self.family.append(other)
        other.family = self.family
        other.open(self.preferences.layout, (self.width(), self.height()))

    def complain(self, text: str) -> None:
        """Say in the banner, for a while, that something could not be done."""
        self._complaint = (text, time.monotonic() + _COMPLAINT_S)

    def closeEvent(self, _: QCloseEvent | None) -> None:
        """Save the layout and stop all work."""
        if not self._timer.isActive():
            return
        self._timer.stop()
        self.preferences.docks[self.preferences.layout] = self.saveState(VERSION).data()
        self.preferences.geometry = self.saveGeometry().data()
        self.preferences.choices = {name: dock.panel.choices() for name, dock in self.docks.items()}
        remember(self.preferences, self._preferences_file)
        for dock in self.docks.values():
            dock.panel.release()
            dock.hide()
        if self.daemon:
            self.daemon.cancel_countdown()
        if self._remote:
            self._remote.close()
        self.feed.close()

    def _open_manual(self) -> None:
        self.manual = self.manual or Manual(self)
        self.manual.show()
        self.manual.activateWindow()

    def _connect_zones(self) -> None:
        editor = cast(AbovePanel, self.docks["above"].panel).editor
        editor.refused.connect(self.complain)
        editor.button.toggled.connect(
            lambda is_on: self.strip.announce(ZONES_HINT if is_on else "")
        )
        if owner := self.daemon or self.player:
            editor.edited.connect(lambda zones: owner.change({"zones": zones}, editor.undo))

    def _newest(self) -> Snapshot:
        return self.feed.store.snapshot()

    def _rejoice(self, news: str) -> None:
        self._complaint = ("", 0.0)
        self.strip.announce(news)

    def _tick(self) -> None:
        self.ticks += 1
        is_due = self.ticks % _HEALTH_EVERY == 1 or time.monotonic() > self._health_due_s
        if self.tasks.collect() or is_due:
            self._show_health()
        if self.player:
            self.player.refresh()
        snapshot = self.frozen or self._newest()
        self.chooser.follow(snapshot)
        panels = [dock.panel for dock in self.docks.values() if dock.on_show]
        self.feed.want(frozenset() if self.frozen else frozenset(p.topic for p in panels))
        for place, panel in enumerate(panels):
            panel.refresh(snapshot, self.ticks + place)  # Slow panels draw on different ticks.

    def _show_detector(self, detector: int, count: int) -> None:
        for dock in self.docks.values():
            dock.show_detector(detector, count)

    def _show_health(self) -> None:
        self._health_due_s = time.monotonic() + (_HEALTH_EVERY + 1) * TICK_MS / 1000
        condition = self.feed.condition()
        status = None if messages.STATUS in condition.stale else self._newest().status
        for dock in self.docks.values():
            dock.panel.set_stale(not self.frozen and dock.panel.topic in condition.stale)
        if self.frozen and not condition.headline:
            headline = (
                "The display is frozen, but the daemon carries on. Press Space to unfreeze it."
            )
            condition = Condition("FROZEN", theme.ACCENT, headline)
        warnings = list(status["warnings"]) if status else []
        read_only = None
        if self.daemon:
            self.daemon.refresh(status)
            read_only = self.daemon.read_only if status else None
            if countdown := self.daemon.countdown_text:
                warnings.insert(0, countdown)
        self.strip.report(condition, status, read_only)
        complaint, until_s = self._complaint
        if time.monotonic() < until_s:
            warnings = [condition.headline, *warnings] if condition.headline else warnings
            condition = replace(condition, headline=complaint, colour=theme.ALARM)
        self.banner.describe(status)
        self.banner.report(condition, warnings)

    def _restore(self, layout: LayoutName) -> None:
        self.preferences.layout = layout
        self.menus.actions[layout.title()].setChecked(True)
        if not restore(self, self.docks, self.preferences.docks.get(layout, b"")):
            arrange(self, self.docks, layout)
        self.banner.show()
        self._show_health()

    def _toggle_dock(self, dock: Dock, shown: bool) -> None:
        if shown:
            bring_up(self, self.docks, dock, self.preferences.layout)

    def _reset_layout(self) -> None:
        self.preferences.docks.pop(self.preferences.layout, None)
        self._restore(self.preferences.layout)
        for dock in self.docks.values():
            for plot in dock.panel.plots:
                plot.go_home()

    def _freeze(self) -> None:
        self.frozen = None if self.frozen else self._newest()
        self._show_health()

    def _set_colour_map(self, name: str) -> None:
        self.preferences.colour_map = name
        for dock in self.docks.values():
            for plot in dock.panel.plots:
                plot.set_colour_map(name)

    def _save_picture(self) -> None:
        shown = self.frozen or self.feed.store.snapshot()
        saving.save_picture(self, self.tasks, partial(provenance_of_picture, self.feed, shown))

    def _add_file_menu(self) -> None:
        tracks = partial(saving.export_tracks, self, self.tasks, self.feed)
        settings = partial(saving.save_settings, self, self.tasks, self.feed)
        ask = partial(saving.ask_recording, self, self.open_recording)
        self.menus.add("File", "Open…", "Ctrl+O", ask, "Play a recording")
        self.menus.add(
            "File", "Save picture…", "Ctrl+S", self._save_picture, "Save the window as a picture"
        )
        self.menus.add("File", "Export tracks…", "Ctrl+E", tracks, "Save the tracks")
        self.menus.add("File", "Save settings…", "Ctrl+Alt+S", settings)
        self.menus.menu("File").addSeparator()
        self.menus.add("File", "Quit", "Ctrl+Q", self.close)

    def _add_view_menu(self) -> None:
        add, menu, layouts = self.menus.add, self.menus.menu("View"), QActionGroup(self)
        for number, layout in enumerate(LAYOUTS, 1):
            switch = partial(self.switch_layout, cast(LayoutName, layout))
            action = add("View", layout.title(), f"Ctrl+{number}", switch, f"The {layout} layout")
            action.setCheckable(True)
            layouts.addAction(action)
        add("View", "Reset layout", "Ctrl+0", self._reset_layout)
        add("View", "Select no track", "Esc", partial(self.select, None))
        for name, keys, by in (("Next detector", "PgDown", 1), ("Previous detector", "PgUp", -1)):
            self.chooser.reveal_if_several(add("View", name, keys, partial(self.chooser.step, by)))
        menu.addSeparator()
        for dock in self.docks.values():
            if toggle := dock.toggleViewAction():
                toggle.triggered.connect(partial(self._toggle_dock, dock))
                menu.addAction(toggle)
        menu.addSeparator()
        colours, maps = QMenu("Colour map", menu), QActionGroup(self)
        menu.addMenu(colours)
        for name in theme.COLOUR_MAPS:
            action = QAction(name.title(), maps)
            action.setCheckable(True)
            action.triggered.connect(partial(self._set_colour_map, name))
            colours.addAction(action)
            if name in (theme.COLOUR_MAPS[0], self.preferences.colour_map):
                chosen = action
        chosen.trigger()
        if not self.player:
            add(
                "View",
                "Freeze",
                "Space",
                self._freeze,
                "Hold the picture still while the daemon carries on",
            ).setCheckable(True)
        full = Qt.WindowState.WindowFullScreen
        add("View", "Full screen", "F11", lambda: self.setWindowState(self.windowState() ^ full))

    def _add_bars(self) -> None:
        actions, tools, gap = self.menus.actions, QToolBar("Tools"), QWidget()
        add_buttons(tools, [actions[layout.title()] for layout in LAYOUTS], "tab")
        self.chooser.reveal_if_several(tools.addWidget(self.chooser))
        gap.setSizePolicy(theme.EXPANDING)
        tools.addWidget(gap)
        if owner := self.daemon or self.player:
            add_buttons(tools, owner.buttons)
            tools.addSeparator()
        names = ("Freeze", "Save picture", "Export tracks")
        for name in names[1:]:
            actions[name].setIconText(name)
        add_buttons(tools, [actions[name] for name in names if name in actions])
        bars: list[QToolBar] = [tools, self.banner]
        self.addToolBar(tools)
        self.addToolBarBreak()
        self.addToolBar(self.banner)
        if self.player:
            bars.append(self.player.transport)
            self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.player.transport)
        for bar in bars:
            bar.setObjectName(bar.windowTitle())
            bar.setMovable(False)

    errands = old_name_of("tasks")
    memory = old_name_of("preferences")
