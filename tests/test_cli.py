"""What all the commands share."""

import io
from types import SimpleNamespace

import pytest
import typer.main
from rich.console import Console

from c2nlos import __version__
from c2nlos_clients import terminal
from c2nlos_clients.cli import build_app
from c2nlos_daemon.net.ports import free_addresses

COMMANDS = sorted(typer.main.get_command(build_app()).commands)
WITH_A_RIG = ["demo", "run", "track", "locate", "info", "image", "volume", "simulate", "calibrate"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(cli, command):
    code, out, _ = cli(command, "--help")
    assert code == 0
    assert f"c2nlos {command}" in out


@pytest.mark.parametrize("command", [*WITH_A_RIG, "doctor"])
def test_config_and_radius_are_taken_wherever_they_matter(command):
    parameters = typer.main.get_command(build_app()).commands[command].params
    assert {"--config", "--radius"} <= {flag for each in parameters for flag in each.opts}


def test_version(cli):
    assert cli("--version")[:2] == (0, f"c2nlos {__version__}\n")


def test_a_users_text_is_printed_as_typed(cli):
    code, out, err = cli("run", "[red]rig[/] :smile:.toml")
    assert (code, out) == (2, "")
    assert "[red]rig[/] :smile:.toml" in err


def test_the_shell_can_complete_a_command(cli, monkeypatch):
    monkeypatch.setenv("_C2NLOS_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "c2nlos ctl pa")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert cli()[:2] == (0, "pause\n")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["set", "scan.radius_m=0,4"], "scan.radius_m=0.4"),
        (["record", "--stop", "--notes", "late"], "when the recording starts"),
    ],
)
def test_ctl_refuses_these_before_asking_a_daemon(cli, arguments, words):
    code, _, said = cli("ctl", "--control", free_addresses(1)[0], *arguments)
    assert code == 2
    assert words in said


@pytest.mark.parametrize("is_shown", [True, False])
def test_a_progress_bar_appears_only_on_a_terminal(monkeypatch, is_shown):
    screen = Console(file=io.StringIO(), force_terminal=True, width=60)
    monkeypatch.setattr(terminal, "_console", lambda: screen)
    monkeypatch.setattr("sys.stderr", SimpleNamespace(isatty=lambda: is_shown))
    with terminal.progress_bar("Reading [a].ptu") as report:
        report(0.5)
    assert ("Reading [a].ptu" in screen.file.getvalue()) == is_shown
