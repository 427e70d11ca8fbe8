"""The files in examples/ run. The MATLAB ones run under Octave."""

import json
import re
import shlex
import shutil
import subprocess
import threading
from pathlib import Path

import matplotlib
import msgpack
import numpy as np
import pytest
import zmq
from matplotlib import pyplot

import c2nlos
from c2nlos.imaging.results import Image
from c2nlos.model.track import Track
from support import capture_files
from support.truth import hidden_scenes

ROOT = Path(__file__).parents[2]
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")


def octave(code):
    command = ["octave-cli", "--norc", "--path", ROOT / "examples" / "matlab", "--eval", code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def address():
    """A publisher that answers a subscription with 0, 1 and 3 objects, then none."""
    track = Track(300, (0.25, -0.5, 2.0), (0.0, 0.0, 0.0), (1e-6,) * 9, 0.1, 200.0)

    is_over = threading.Event()

    def publish():
        while not (socket.poll(50) or is_over.is_set()):
            pass
        wanted = socket.recv() if socket.poll(0) else None
        if wanted == b"\x01events":
            event = {"time_s": 1.5, "kind": "note", "name": "go", "track_id": None}
            socket.send_multipart([b"events", msgpack.packb(event)])
        if wanted == b"\x01positions":
            for frame in range(130):
                body = {
                    "run": "a" * 32,
                    "frame": 70_000 + frame,
                    "time_s": frame / 130,
                    "end_unix_ns": 2**60 + 1,
                    "tracks": [vars(track)] * {1: 1, 2: 3}.get(frame, 0),
                }
                socket.send_multipart([b"positions", msgpack.packb(body)])

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        (thread := threading.Thread(target=publish)).start()
        yield f"tcp://127.0.0.1:{port}"
        is_over.set()
        thread.join()


@needs_octave
def test_matlab_receives_positions(address):
    printed = octave(f"""
        stream = c2nlos_subscribe('{address}');
        for n = 1:3, p = c2nlos_receive(stream); disp(numel(p.tracks)); end
        disp([p.frame, p.tracks(3).id]); disp(p.tracks(3).position_m); disp(mod(p.end_unix_ns, 2))
    """)
    assert list(map(float, printed.split())) == [0, 1, 3, 70_002, 300, 0.25, -0.5, 2, 1]


@needs_octave
def test_matlab_receives_events(address):
    code = f"e = c2nlos_receive(c2nlos_subscribe('{address}', 10, 'events')); disp(e.name)"
    assert octave(code).strip() == "go"


@needs_octave
def test_matlab_itself_is_given_an_ipv4_address_and_a_limit_on_connecting():
    # These two functions make Octave pass for MATLAB, and show what tcpclient is asked for.
    printed = octave("""
        function yes = exist(varargin), yes = 0; end
        function s = tcpclient(varargin), cellfun(@disp, varargin); error('refused'); end
        try, c2nlos_subscribe('tcp://LocalHost:1234', 0.5); catch e, disp(e.identifier); end
    """)
    asked = ["127.0.0.1", "1234", "Timeout", "0.5000", "ConnectTimeout", "1"]
    assert printed.split() == [*asked, "c2nlos:connect"]


@needs_octave
def test_the_manuals_matlab_examples_run(address, run):
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```matlab\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    c2nlos.track(run, out="tracks.mat")
    assert "0.250 -0.500 2.000" in octave(code.replace("tcp://127.0.0.1:5556", address))


@needs_octave
def test_matlab_loads_results(run):
    tracks = c2nlos.track(run, out=["a.mat", "a.csv"])
    c2nlos.track(run, duration_s=0.005, out="none.csv")
    Image(np.eye(2, 3, 1, np.float32), np.arange(3.0), np.arange(2.0), 1.0).save("image.mat")
    printed = octave("""
        for name = {'a.mat', 'a.csv', 'none.csv'}
            t = c2nlos_load(name{1}); disp([size(t.z_m), sum(t.frame)]);
        end
        picture = c2nlos_load('image.mat'); disp(picture.image(2, 3))
    """)
    expected = [tracks.rows, 1, tracks["frame"].sum()]
    assert list(map(float, printed.split())) == [*expected, *expected, 0, 1, 0, 1]


@pytest.mark.parametrize(
    "page", ["recordings.md", "captures.md", pytest.param("imaging.md", marks=pytest.mark.slow)]
)
def test_the_commands_on_the_file_pages_run(cli, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    # The animation on the page about recordings begins 5 s in.
    c2nlos.simulate("run.ptu", scene="still", duration_s=5.3 if page == "recordings.md" else 0.3)
    capture_files.mat(Path("mine.mat"), mine=capture_files.light(hidden_scenes.wall(0.9, 12)))
    text = (ROOT / "docs" / page).read_text("utf-8")
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL)).splitlines()
    assert lines
    for line in lines:
        code, _, said = cli(*shlex.split(line, comments=True)[1:])
        assert code == 0, said


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    notebook = json.loads((ROOT / "examples" / "recording_to_figure.ipynb").read_text("utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    pyplot.close("all")
    assert np.median(abs(names["tracks"]["z_m"] - names["true_m"])) < 0.01
    assert (tmp_path / "error.png").exists()
