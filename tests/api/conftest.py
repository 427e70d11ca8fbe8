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
    return Rig().record(tmp_path / "run.ptu", words, settings=Settings())
