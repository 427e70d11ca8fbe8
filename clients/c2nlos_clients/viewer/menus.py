"""What the user can do: each thing is in a menu and has a shortcut."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import QAction, QMainWindow, QMenu, QToolBar, QToolButton

from c2nlos._util.renamed import renamed
from c2nlos.errors import InputError
from c2nlos.protocol.messages import Status
from c2nlos_clients.control import Control
from c2nlos_clients.viewer._playback_menu import PlaybackMenu as PlaybackMenu
from c2nlos_clients.viewer.background_tasks import BackgroundTasks, Conclude
from c2nlos_clients.viewer.forms import RecordForm, TextForm
from c2nlos_clients.viewer.remote import Remote
from c2nlos_clients.viewer.settings_form import SettingsForm
from c2nlos_clients.viewer.store import Snapshot
from c2nlos_clients.viewer.transport import clock

LEAVE_S = 10


class Menus:
    """Makes actions and keeps them by name."""

    def __init__(self, window: QMainWindow) -> None:
        self.window = window
        self.actions: dict[str, QAction] = {}
        self._menus: dict[str, QMenu] = {}

    def menu(self, title: str) -> QMenu:
        """Return a menu of the menu bar, adding it if it is new."""
        if title not in self._menus and (bar := self.window.menuBar()):
            self._menus[title] = QMenu(f"&{title}", bar)
            bar.addMenu(self._menus[title])
        return self._menus[title]

    def add(
        self, menu: str, text: str, keys: str, do: Callable[[], object], tip: str = ""
    ) -> QAction:
        """Add an action. It is kept under its first text, without the dots."""

        def trigger() -> None:  # Qt would hand `do` an argument.
            do()

        action = self.actions[text.rstrip("…")] = QAction(text, self.window)
        action.setShortcut(QKeySequence(keys))
        action.setAutoRepeat(False)
        action.setToolTip((tip or text.rstrip("…")) + (f"  ({keys})" if keys else ""))
        action.triggered.connect(trigger)
        self.menu(menu).addAction(action)
        self.window.addAction(action)
        return action


def add_buttons(bar: QToolBar, actions: list[QAction], role: str = "") -> None:
    """Put actions on a toolbar."""
    for action in actions:
        button = QToolButton()
        button.setProperty("role", role or action.property("role"))
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.setDefaultAction(action)
        bar.addWidget(button)


@renamed(errands="tasks")
class DaemonMenu:
    """The control verbs. Their buttons show the daemon's state, not the last click."""

    def __init__(
        self, menus: Menus, remote: Remote, tasks: BackgroundTasks, now: Callable[[], Snapshot]
    ) -> None:
        self.form: SettingsForm | None = None
        self.record_form: RecordForm | None = None
        self.note_form: TextForm | None = None
        self._menus, self._remote, self._tasks, self._now = menus, remote, tasks, now
        self._halted = self._recording = False
        self._seconds_left, self._countdown = 0, QTimer(menus.window)
        self._countdown.setInterval(1000)
        self._countdown.timeout.connect(self._count_down)
        self._verbs = {
            name: menus.add("Daemon", text, keys, do, tip)
            for name, text, keys, do, tip in (
                ("pause", "Pause", "Ctrl+P", self._pause, "Park the mirrors, or scan again"),
                ("record", "Record", "Ctrl+R", self._record, "Start or stop recording"),
                ("record as", "Record as…", "Ctrl+Shift+R", self._open_record_form,
                 "Record with a name and notes"),
                ("note", "Add a note…", "N", self._open_note_form,
                 "Mark a moment of the recording with a few words"),
                ("background", "Capture background", "Ctrl+B", self._capture,
                 f"Measure the empty room for 2 s, so that its light is not taken for objects. You "
                 f"have {LEAVE_S} s to leave it first. Press again to start at once"),
                ("clear", "Clear background", "Ctrl+Shift+B", self._clear,
                 "Stop using the background, or cancel the countdown"),
                ("settings", "Settings…", "Ctrl+,", self._open_form, "Change the live settings"),
            )
        }  # fmt: skip
        self._verbs["background"].setIconText("Background")
        self._verbs["settings"].setIconText("Settings")
        self._verbs["note"].setIconText("Note")
        self._verbs["record as"].setIconText("Record as…")
        self._verbs["record"].setCheckable(True)
        self._verbs["record"].setProperty("role", "record")
        self.buttons = [action for name, action in self._verbs.items() if name != "clear"]

    @property
    def read_only(self) -> str | None:
        """Why the daemon cannot be controlled, or None if it can."""
        return None if self._remote.control else self._remote.why_not

    @property
    def countdown_text(self) -> str:
        """What to tell the user while a background capture waits; otherwise empty."""
        if not self._countdown.isActive():
            return ""
        return (
            f"Leave the room: the background is captured in {self._seconds_left} s. "
            "Press the button again to start now, or Ctrl+Shift+B to cancel."
        )

    def refresh(self, status: Status | None) -> None:
        """Name and enable the verbs for the daemon's present state, which is None if unknown."""
        self._halted = bool(status and status["state"] in ("paused", "fault"))
        self._recording = bool(status and status["recording"])
        self._verbs["pause"].setText("Resume" if self._halted else "Pause")
        self._verbs["record"].setText("Stop recording" if self._recording else "Record")
        self._verbs["record"].setIconText(_record_button_text(status))
        self._verbs["record"].setChecked(self._recording)
        for name, action in self._verbs.items():
            # Parking the mirrors must not depend on the stream.
            possible = self.read_only is None and (status is not None or name == "pause")
            if name == "clear":
                has_one = possible and bool(status and status["background"])
                possible = has_one or self._countdown.isActive()
            elif name == "record as":
                possible = possible and not self._recording
            elif name == "note":
                possible = possible and self._recording
            action.setEnabled(possible and name not in self._tasks.running)

    def change(self, changes: dict[str, Any], then: Conclude) -> None:
        """Have the daemon change settings, by dotted key. `then` gets its refusal, or None."""
        self._order(f"settings {changes}", lambda c: c.set(changes), "Settings changed", then)

    def _ask(self, name: str, job: Callable[[Control], str], then: Conclude | None = None) -> None:
        if control := self._remote.control:
            self._tasks.start(name, lambda: job(control), then)
        else:
            self._tasks.fail(self._remote.why_not, then)

    def _pause(self) -> None:
        if self._halted:
            self._order("pause", Control.resume, "Resumed")
        else:
            self._order("pause", Control.pause, "Paused")

    def _record(self) -> None:
        if self._recording:
            self._ask("record", lambda control: f"Saved {control.stop_recording()}")
        else:
            self._ask("record", lambda control: f"Recording to {control.record()}")

    def _open_record_form(self) -> None:
        def record(name: str | None, notes: str) -> None:
            self._ask("record as", lambda c: f"Recording to {c.record(name, notes)}", form.conclude)

        # One form is kept, as the notes of a series of measurements change little.
        form = self.record_form = self.record_form or RecordForm(self._menus.window, record)
        form.open_again()

    def _open_note_form(self) -> None:
        def add(control: Control, text: str) -> str:
            if path := control.note(text):
                return f"Noted in {path}"
            raise InputError("The recording has stopped, so the note is not in any file.")

        def send(text: str) -> None:
            self._ask("note", lambda control: add(control, text), form.conclude)

        hint = "The note marks the moment at which you press Enter."
        form = self.note_form = TextForm(self._menus.window, "Add a note", "Note", hint, send)
        form.show()

    def _capture(self) -> None:
        """Give the user time to leave the room. A second press starts the capture at once."""
        self._seconds_left = 1 if self._countdown.isActive() else LEAVE_S + 1
        self._countdown.start()
        self._count_down()

    def _count_down(self) -> None:
        self._seconds_left -= 1
        self._verbs["background"].setIconText(f"Capture in {self._seconds_left}")
        if not self._seconds_left:
            self.cancel_countdown()
            self._ask("background", lambda control: f"Background saved as {control.background()}")

    def _clear(self) -> None:
        if self._countdown.isActive():
            self.cancel_countdown()
        else:
            self._order("clear", Control.clear_background, "Background cleared")

    def cancel_countdown(self) -> None:
        """Do not capture the background that was asked for."""
        self._countdown.stop()
        self._verbs["background"].setIconText("Background")

    def _order(
        self, name: str, verb: Callable[[Control], None], news: str, then: Conclude | None = None
    ) -> None:
        def job(control: Control) -> str:
            verb(control)
            return news

        self._ask(name, job, then)

    def _open_form(self) -> None:
        def apply(changes: dict[str, Any]) -> None:
            self.change(changes, form.conclude)

        if self.form:
            self.form.deleteLater()
        form = self.form = SettingsForm(self._menus.window, self._now(), apply)
        form.show()


def _record_button_text(status: Status | None) -> str:
    recording = status["recording"] if status else None
    return f"● Recording {clock(recording['duration_s'])}" if recording else "Record"
