"""What docs/python.md offers takes typed keywords, refuses wrong ones, and understands `~`."""

import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

import c2nlos
from c2nlos._util.wording import flag_of
from c2nlos.captures.export import save_sinogram
from c2nlos.captures.load import CaptureOptions, load_sinogram
from c2nlos.errors import InputError
from c2nlos.files.bare_words import BareWords
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.files.tracks import Tracks
from c2nlos.imaging.image import ImageOptions
from c2nlos.imaging.live import LiveImager
from c2nlos.imaging.results import Image
from c2nlos.imaging.volume import VolumeOptions
from c2nlos.localize.background import load_background
from c2nlos.model.sinogram import Sinogram
from c2nlos.offline import track_recording
from c2nlos.settings import Settings, load_settings
from c2nlos.tracking.localizer import Localizer
from c2nlos_clients import Control, Subscriber
from c2nlos_clients.capture_options import takes_capture
from c2nlos_clients.cli import build_app
from c2nlos_daemon.net.ports import free_addresses
from support.truth.t3_streams import Rig

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")
FUNCTIONS = [
    function
    for modules, names in re.findall(r"^\| (`c2nlos[^|]*)\|([^|]*)\|", PAGE, re.MULTILINE)
    for module in re.findall(r"`(.+?)`", modules)
    for name in re.findall(r"`(.+?)`", names)
    if inspect.isfunction(function := getattr(importlib.import_module(module), name, None))
]
CLASSES = [CaptureOptions, ImageOptions, VolumeOptions, BareWords, PtuWriter, LiveImager, Localizer]
SINOGRAM = Sinogram(np.ones((8, 8), np.float32), 0.5, 0.01, 0.2)
IMAGE = Image(np.ones((2, 2), np.float32), np.arange(2.0), np.arange(2.0), 1.0)
# A right value for each argument that has no default.
RIGHT = dict.fromkeys(("files", "name_or_path", "path", "out", "topic", "record_type"), "a.ptu") | {
    "tracks": "a.csv",
    "truth": "b.csv",
    "sinogram": SINOGRAM,
    "source": SINOGRAM,
    "result": IMAGE,
    "settings": Settings(),
    "search": Settings().search,
    "stream": Rig().stream,
    "changes": {},
    "duration_s": 1,
    "bin_ps": 8,
    "laser_mhz": 10,
}


def refuses_each_wrong_argument(function):
    parameters = inspect.signature(function).parameters
    needed = {name: RIGHT[name] for name, each in parameters.items() if each.default is each.empty}
    for name in parameters:
        for wrong in (object(), [[object()]], *[None] * (name in needed)):
            with pytest.raises(InputError, match=f"`{name}` is .* should be"):
                function(**needed | {name: wrong})
    with pytest.raises(InputError, match="no keyword colour"):
        function(**needed, colour=1)


@pytest.mark.parametrize(
    "function",
    [*FUNCTIONS, *CLASSES, Tracks([]).save, IMAGE.save, Settings().changed, LiveImager().image],
    ids=lambda function: function.__qualname__,
)
def test_a_wrong_argument_is_named(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refuses_each_wrong_argument(function)


def test_the_clients_name_a_wrong_argument():
    (address,) = free_addresses(1)
    daemon = Control(address)
    with Subscriber(address) as stream:
        methods = (daemon.record, daemon.background, daemon.set)
        for function in (Control, Subscriber, *methods, stream.subscribe, stream.receive):
            refuses_each_wrong_argument(function)
    with pytest.raises(InputError, match="`address` is 22188, and should be text"):
        Control(22188)


@pytest.mark.parametrize(
    "keywords",
    [{"background": True}, {"radius_m": True}, {"force": "no"}, {"out": ""}, {"out": "a\0.csv"}],
)
def test_a_value_that_python_would_accept_by_accident_is_refused(run, keywords):
    with pytest.raises(InputError, match="should be"):
        c2nlos.track(run, **keywords)


def test_numpy_numbers_and_lists_are_taken():
    given = ImageOptions("Radon", np.array(1.5), np.array([0.1, 0.2]), pixels=np.int64(32))
    assert given == ImageOptions("radon", 1.5, (0.1, 0.2), pixels=32)


@pytest.mark.parametrize("name", sorted(set(c2nlos.__all__) - {"simulate"}))
def test_a_command_has_a_flag_for_each_keyword_and_help_shows_it(name):
    function = getattr(c2nlos, name)
    keywords = inspect.signature(function).parameters.keys() - {"files", "out", "progress"}
    keywords -= {"tracks", "truth"}  # Like `files`, these are the command's arguments.
    # `track --each` is a function of its own in Python, as it returns another kind of result.
    command = name.removesuffix("_each")
    parameters = typer.main.get_command(build_app()).commands[command].params
    flags = {flag for each in parameters for flag in each.opts if flag.startswith("--")}
    assert set(map(flag_of, keywords)) == flags - {"--out", "--json", "--each"}
    assert all(f"\n{keyword}: " in function.__doc__ for keyword in keywords)


def test_a_programs_own_command_can_take_the_capture_options():
    app, given = typer.Typer(), []

    @app.command()
    @takes_capture
    def mine(file: str, capture: CaptureOptions):
        given.append((file, capture))

    app(["a.mat", "--radius=0.4", "--zero-bin=peak"], standalone_mode=False)
    assert given == [("a.mat", CaptureOptions(0.4, zero_bin="peak"))]


def test_building_the_commands_loads_nothing_heavy():
    code = (
        "import sys; from c2nlos_clients.cli import build_app; build_app();"
        "assert not {'numpy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_tilde_is_the_home_folder_in_every_path(run, words, monkeypatch):
    (home := run.parent / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    words.tofile(home / "raw.dat")
    (home / "rig.toml").write_text("search.max_objects = 2")
    (home / "scene.toml").write_text("[[object]]\nposition_m = [0, 0, 1]")
    Rig().record(run.with_name("b.ptu"), words).rename(home / "run.ptu")
    PtuWriter("~/empty.ptu", Rig().stream).close()
    c2nlos.simulate("~/sim.ptu", scene="~/scene.toml", config="~/rig.toml", duration_s=0.02)
    c2nlos.background(["~/run.ptu"], out="~/room.npz", config="~/rig.toml")
    c2nlos.track(Path("~/run.ptu"), background="~/room.npz", out=["~/a.csv"]).save("~/b.csv")
    save_sinogram(c2nlos.export("~/run.ptu", out="~/a.npz"), "~/b.npz")
    assert load_sinogram("~/b.npz", CaptureOptions(config="~/rig.toml")).values.any()
    assert load_background("~/room.npz").revolutions == 40
    assert load_settings("~/rig.toml").search.max_objects == 2
    assert open_recording(BareWords("~/raw.dat", "picoharp", 8, 10)).records == len(words)
    assert next(track_recording("~/run.ptu", "~/rig.toml", background="~/room.npz"))
    assert {"empty.ptu", "sim.truth.csv", "a.csv", "b.csv"} <= {p.name for p in home.iterdir()}
    assert not Path("~").exists()
