"""The manual's examples run, its links lead somewhere, and its settings are today's."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import c2nlos
from c2nlos.settings.addresses import DEFAULT_CONTROL, DEFAULT_PUBLISH
from c2nlos_clients.cli import build_app
from support.live import PATIENT, live_daemon

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    text = PAGES[name].read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with live_daemon(tmp_path_factory.mktemp("docs"), PATIENT) as started:
        yield started


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "run.ptu"
    c2nlos.simulate(path, scene="still", duration_s=1)
    return path


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_the_python_examples_run(name, tmp_path, daemon, recording):
    code = "\n".join(blocks(name, "python"))
    code = code.replace(DEFAULT_PUBLISH, daemon.publish).replace(DEFAULT_CONTROL, daemon.control)
    assert not re.search(r"(Subscriber|Control)\(\)", code), "give the address, to be replaced"
    (tmp_path / "example.py").write_text(code, "utf-8")
    shutil.copy(recording, tmp_path)
    env = {**os.environ, "MPLBACKEND": "Agg"}
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, env=env, check=False)
    assert done.returncode == 0


@pytest.mark.parametrize("name", PAGES)
def test_the_commands_shown_exist_with_those_flags(name):
    top = typer.main.get_command(build_app())
    text = PAGES[name].read_text("utf-8")
    shown = re.findall(r"`c2nlos ([^`\n]+)`", text)
    shown += re.findall(r"\bc2nlos ([^#`\n>|&]+)", "".join(blocks(name, "sh")))
    for line in shown:
        command, flags = top, {"--help", "--version"}
        for word in shlex.split(re.sub(r"[][]", "", line)):
            if word in getattr(command, "commands", ()):
                command = command.commands[word]
                flags |= {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            elif word.startswith("--"):
                assert word.partition("=")[0] in flags, line
            else:
                assert command is not top, line


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", PAGES[name].read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = PAGES[name].parent / (file or name)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link


def test_the_settings_page_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs" / "make_settings.py"))["page"]()
    assert page == PAGES["settings.md"].read_text("utf-8"), "run docs/make_settings.py"
