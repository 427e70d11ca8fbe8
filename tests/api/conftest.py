import pytest

from support.truth.t3_streams import Rig


@pytest.fixture(scope="session")
def words():
    return Rig().words(40)


@pytest.fixture
def run(tmp_path, monkeypatch, words):
    """A short recording of a still point, in the folder that the test works in."""
    from c2nlos.settings import Settings

    monkeypatch.chdir(tmp_path)
    # Its wall is slanted, which a scan drawn from the default settings would be warned of.
    settings = Settings().changed({"devices.scanner": "none"})
    return Rig().record(tmp_path / "run.ptu", words, settings=settings)
