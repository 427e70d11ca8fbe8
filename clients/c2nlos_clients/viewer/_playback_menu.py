"""What the user can do with a recording."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt5.QtGui import QCursor
from PyQt5.QtWidgets import QAction, QMenu

from c2nlos.errors import InputError
from c2nlos_clients.viewer import saving
from c2nlos_clients.viewer.background_tasks import BackgroundTasks, Conclude
from c2nlos_clients.viewer.playback import Playback
from c2nlos_clients.viewer.settings_form import SettingsForm
from c2nlos_clients.viewer.transport import Transport

if TYPE_CHECKING:
    from c2nlos_clients.viewer.menus import Menus

_SAVE_TIP = "Save the chosen stretch of the timeline as a recording of its own"
_NO_STRETCH = "Choose a stretch first: hold Shift and drag along the timeline, or press I and O."


class PlaybackMenu:
    """Playing and stepping, choosing a stretch, and the settings and background to track with."""

    def __init__(
        self, menus: "Menus", playback: Playback, tasks: BackgroundTasks | None = None
    ) -> None:
        self.form: SettingsForm | None = None
        self._window, self._playback = menus.window, playback
        # Released callers give no `tasks`, and then see the news in the terminal.
        self._tasks = tasks or BackgroundTasks(print, print)
        self._play = menus.add("Playback", "Play", "Space", playback.toggle, "Play or pause")
        self._loop = menus.add("Playback", "Loop", "L", self._set_looping)
        self._loop.setCheckable(True)
        self.transport = Transport(playback, self._play, self._loop)
        for text, keys, do in (
            ("Next revolution", "Right", lambda: playback.step(1)),
            ("Previous revolution", "Left", lambda: playback.step(-1)),
            ("Forward a second", "Shift+Right", lambda: playback.seek(playback.time_s + 1)),
            ("Back a second", "Shift+Left", lambda: playback.seek(playback.time_s - 1)),
            ("To the start", "Home", lambda: playback.seek(0)),
            ("Next mark", "Ctrl+Right", lambda: playback.go_to_mark(1)),
            ("Previous mark", "Ctrl+Left", lambda: playback.go_to_mark(-1)),
            ("Faster", "Up", lambda: self.transport.change_speed(1)),
            ("Slower", "Down", lambda: self.transport.change_speed(-1)),
        ):
            menus.add("Playback", text, keys, do).setAutoRepeat(True)
        add, menu = partial(menus.add, "Playback"), menus.menu("Playback")
        menu.addSeparator()
        add("Begin the stretch here", "I", lambda: playback.choose(start_s=playback.time_s))
        add("End the stretch here", "O", lambda: playback.choose(end_s=playback.time_s))
        save = add("Save stretch…", "Ctrl+Shift+S", self._save_stretch, _SAVE_TIP)
        menu.addSeparator()
        ask_file = partial(saving.ask_background, menus.window, playback.use_background)
        backgrounds = QMenu(menus.window)
        backgrounds.addActions(
            [
                add("Use the stretch as the background", "Ctrl+B", self._use_stretch_as_background),
                add("Use a file as the background…", "Ctrl+Alt+B", ask_file),
                add(
                    "Use the recording's own background",
                    "Ctrl+Shift+B",
                    lambda: playback.use_background(None),
                ),
            ]
        )
        background = QAction("Background", menus.window)
        background.setToolTip("Choose a measurement of the empty room, and track again")
        background.triggered.connect(lambda: backgrounds.popup(QCursor.pos()))
        settings = add("Settings…", "Ctrl+,", self._open_form, "Track again with other settings")
        settings.setIconText("Settings")
        save.setIconText("Save stretch")
        self.buttons = [save, background, settings]

    def refresh(self) -> None:
        """Follow the playback."""
        self._play.setText("Pause" if self._playback.playing else "Play")
        self.transport.refresh()

    def _set_looping(self) -> None:
        self._playback.looping = self._loop.isChecked()

    def change(self, changes: dict[str, Any], then: Conclude) -> None:
        """Track the recording again with other settings. `then` gets the refusal, or None."""
        try:
            self._playback.change(changes)
        except InputError as error:
            then(str(error))
        else:
            then(None)

    def _open_form(self) -> None:
        if self.form:
            self.form.deleteLater()
        snapshot = self._playback.store.snapshot()
        form = self.form = SettingsForm(
            self._window, snapshot, lambda changes: self.change(changes, form.conclude)
        )
        form.show()

    def _use_stretch_as_background(self) -> None:
        if stretch_s := self._playback.stretch_s:
            self._playback.use_background(stretch_s)
        else:
            self._tasks.fail(_NO_STRETCH)

    def _save_stretch(self) -> None:
        if not (stretch_s := self._playback.stretch_s):
            self._tasks.fail(_NO_STRETCH)
            return

        def save(path: Path) -> None:
            write = partial(self._playback.save_stretch, stretch_s, path)
            self._tasks.start(f"{saving.EXPORT} {path}", write)

        saving.ask_name(
            self._window, "Save the stretch", {"ptu": "Recording"}, save, replaces=False
        )
