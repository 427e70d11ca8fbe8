"""Write a result file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from c2nlos.errors import InputError
from c2nlos.files.recording import is_recording


@contextmanager
def replacing(path: Path, *, source: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds.

    Refuses to replace `source`, the file the result is made from, or any recording. A link is
    followed, and a device or a pipe is yielded as it is: neither must be replaced by a file.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file name.")
        if path.exists() and not path.is_file():
            yield path
            return
        if path.exists() and (
            path.suffix.lower() in (".ptu", ".pt3")
            or is_recording(path)
            or (source is not None and source.exists() and path.samefile(source))
        ):
            raise InputError(f"Writing {path} would destroy a measurement. Choose another name.")
        target = Path(os.path.realpath(path))
        scratch = target.with_name(f".{path.stem[:40]}.{os.getpid()}{path.suffix}")
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Close any program that has it open, "
            "or choose another place."
        ) from error
