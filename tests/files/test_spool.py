"""The list in a temporary file that smoothing keeps its history in."""

import errno
import os
import tempfile
import tracemalloc

import numpy as np
import pytest

from c2nlos._util.spool import Spool
from c2nlos.errors import C2nlosError


@pytest.mark.parametrize("count", [0, 1, 700])
def test_items_come_back_in_either_order(count):
    items = [(index, np.random.default_rng(index).random(index)) for index in range(count)]
    with Spool() as spool:
        for item in items:
            spool.append(item)
        assert len(spool) == count
        # The two readers take turns at the one file.
        both = list(zip(spool, reversed(spool), strict=True))
    np.testing.assert_equal(both, list(zip(items, items[::-1], strict=True)))


def test_an_item_is_kept_as_it_was_and_more_may_follow_a_reading():
    values = np.zeros(3)
    with Spool() as spool:
        spool.append(values)
        values += 1
        assert [each.sum() for each in spool] == [0]
        spool.append(values)
        assert [each.sum() for each in reversed(spool)] == [3, 0]


def test_memory_does_not_grow_with_the_items():
    tracemalloc.start()
    with Spool() as spool:
        for index in range(2500):
            spool.append(np.full(1000, float(index)))
        total = sum(each[0] for each in reversed(spool))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == sum(range(2500))
    assert peak_bytes < 2e6  # The items are 20 MB.


def test_no_file_is_left_after_an_interruption(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), Spool() as spool:
        spool.append(np.zeros(100_000))
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_explained(monkeypatch):
    def refuse(data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with Spool() as spool, pytest.raises(C2nlosError, match=r"No space left.*TMPDIR"):
        monkeypatch.setattr(spool._file, "write", refuse)
        spool.append(np.zeros(100_000))
