"""Settings files as people save and type them."""

import codecs
from contextlib import suppress

import pytest
from hypothesis import given, strategies as st

from c2nlos.errors import InputError
from c2nlos.settings import Settings, load_settings
from c2nlos.settings.addresses import is_loopback, normalize_address
from c2nlos.settings.loading import config_folder

CLEAN = """# Labor 3, Größe in µm
[scan]
radius_m = 0.4
[search]
x_m = [-1.0, 1.0]
method = "paper"
"""


def loaded(folder, content):
    path = folder / "rig.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN + "\x1a",
        'version = "1"\n' + CLEAN.replace("0.4", '"0.4"'),
        CLEAN + '[devices]\ntagger = "PicoHarp "',
        CLEAN.replace("paper", " Paper"),
        CLEAN.replace(" = ", "\u00a0=\t").replace("-1.0", "\u22121"),
    ],
    ids=range(14),
)
def test_however_it_was_saved_it_reads_the_same(tmp_path, content):
    changes = {"scan.radius_m": 0.4, "search.x_m": (-1, 1), "search.method": "paper"}
    assert loaded(tmp_path, content) == Settings().changed(changes)


@pytest.mark.parametrize(
    "typed", [r'"new\table"', r"'new\table'", r'"new\\table"', '"new/table"', r'"new\table\"']
)
def test_a_path_starts_at_the_file_however_it_is_typed(tmp_path, typed):
    folder = tmp_path / "Größe 測定"
    folder.mkdir()
    settings = loaded(folder, f"[storage]\nfolder = {typed}\n")
    assert settings.storage.folder == str(folder / "new" / "table")


@pytest.mark.parametrize(
    ("content", "line", "cure"),
    [
        ("[scan]\nradius = 0.4", 2, "'scan.radius_m'"),
        ("[search]\n\nradius_m = 0.4", 3, "'scan.radius_m'"),
        ("[scna]\nradius_m = 0.4", 1, "'scan'"),
        ("[scan]\nradius_m = 0,4", 2, "with a point"),
        ("[scan]\nradius_m = .4", 2, "Put a 0"),
        ("[search]\nz_m = [.4, 2]", 2, "Put a 0"),
        ("[scan]\nradius_m = 0.4 m", 2, "Leave out the unit"),
        ("[scan]\nradius_m = -1", 2, "greater than"),
        ("[scan]\nradius_m = nan", 2, "finite"),
        ("[scan]\nradius_m = true", 2, "a number"),
        ("[scan]\nradius_m = 0.4\nradius_m = 0.3", 3, "appear once"),
        ("[search]\nmethod = paper", 2, "in quotes"),
        ("[search]\nmethod = \u201cpaper\u201d", 2, "straight quotes"),
        ("[search]\nz_m = [3, 1]", 2, "low under high"),
        ("[network]\nencrypt_stream = False", 2, "lower case"),
        ('[network]\ncontrol = "tcp://*:5555"', 1, "c2nlos keys"),
        ('[storage]\nfolder = "Größe"'.encode("cp1252"), 2, "UTF-8"),
    ],
)
def test_a_mistake_gets_its_line_and_its_cure(tmp_path, content, line, cure):
    with pytest.raises(InputError) as refused:
        loaded(tmp_path, content)
    assert f"rig.toml, line {line}:" in str(refused.value)
    assert cure in str(refused.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"#" * 1_000_001, "over 1 MB"),
        (b"PQTTTR\0\0" + b"x" * 50, "not a text"),
        ("version=2", "2"),
    ],
    ids=["large", "binary", "newer"],
)
def test_other_files_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, content)


@given(st.integers(0, len(CLEAN)), st.binary(max_size=8) | st.text("[]=\"'\\\n.#").map(str.encode))
def test_any_damage_is_read_or_refused(tmp_path_factory, at, noise):
    with suppress(InputError):
        damaged = CLEAN.encode()[:at] + noise + CLEAN.encode()[at:]
        assert isinstance(loaded(tmp_path_factory.getbasetemp(), damaged), Settings)


@pytest.mark.parametrize(("name", "tagger"), [("rig.toml", "picoharp"), ("sim.toml", "sim")])
def test_the_shipped_files_load(name, tagger):
    assert load_settings(config_folder() / name).devices.tagger == tagger


@pytest.mark.parametrize("typed", ["7000", "localhost:7000", " TCP://127.0.0.1:7000/ "])
def test_an_address_may_be_short(typed):
    assert normalize_address(typed) == "tcp://127.0.0.1:7000"


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "eth0", "127.0.0.1.example"])
def test_only_a_loopback_number_counts_as_loopback(host):
    assert not is_loopback(normalize_address(f"{host}:7000"))


def test_a_top_level_key_under_a_table_is_sent_to_the_top(tmp_path):
    with pytest.raises(InputError, match=r"line 7: calibration .*move this line above the first"):
        loaded(tmp_path, CLEAN + "calibration = 'calibration.toml'")
