import os
import sys

import pytest

from c2nlos.errors import InputError
from c2nlos.files.output import replacing

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs links and pipes")


def test_a_failure_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "a.csv"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_bytes(b"half")
        raise KeyboardInterrupt
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_name_that_is_too_long_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Cannot write"), replacing(tmp_path / ("x" * 300)):
        pass


@posix_only
def test_a_link_is_followed_and_a_pipe_is_kept(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "true.csv")
    with replacing(tmp_path / "link.csv") as scratch:
        scratch.write_bytes(b"new")
    assert (tmp_path / "true.csv").read_bytes() == b"new"
    os.mkfifo(tmp_path / "pipe")
    with replacing(tmp_path / "pipe") as scratch:
        assert scratch.is_fifo()
    assert (tmp_path / "pipe").is_fifo()
