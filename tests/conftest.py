import gc
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Run the tests that share a file's daemon after the file's other tests.

    Once started, the daemon scans until the file ends, which takes half a core.
    """
    places = {path: n for n, path in enumerate(dict.fromkeys(item.path for item in items))}
    items.sort(key=lambda item: (places[item.path], "daemon" in item.fixturenames))


def pytest_collection_finish():
    """Spare the garbage collector from searching every imported module again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of outside test data, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside test data (../shared/data) is not here")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `c2nlos` in this process, and return its exit code, output and messages."""
    from c2nlos_clients.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["c2nlos", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as exited:
            main()
        return (exited.value.code or 0, *capsys.readouterr())

    return run
