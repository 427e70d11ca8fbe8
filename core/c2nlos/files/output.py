"""Write a result file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from c2nlos.errors import InputError


@contextmanager
def replacing(path: Path, *, source: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds.

    Refuses to replace `source`, the file the result is made from, or any recording.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and (
        path.suffix.lower() in (".ptu", ".pt3")
        or (source is not None and source.exists() and path.samefile(source))
    ):
        raise InputError(f"Writing {path} would destroy a measurement. Choose another name.")
    scratch = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close any program that has it open, "
            "or choose another place."
        ) from error
