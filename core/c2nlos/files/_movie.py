"""Write pictures as a GIF, or as an MP4 by way of ffmpeg."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple, cast

from c2nlos.errors import C2nlosError, MissingLibraryError
from c2nlos.files.kinds import picture_mark

if TYPE_CHECKING:
    from PIL.Image import Image

Add = Callable[["Image"], None]


class Format(NamedTuple):
    """How many pictures a second an animation has, and how long it may be."""

    rate_hz: int
    longest_s: float


# Pillow holds a whole GIF in memory, at 0.3 MB a picture. An MP4 is written as it is drawn.
FORMATS = {".gif": Format(10, 30.0), ".mp4": Format(25, 600.0)}


def require_ffmpeg(path: Path) -> str:
    """Return the program that writes an MP4, or say how to get it."""
    if found := shutil.which("ffmpeg"):
        return found
    raise MissingLibraryError(
        f"Writing {path} needs the program ffmpeg, which is not installed. Run `winget install "
        "ffmpeg` on Windows, `sudo apt install ffmpeg` on Debian or `brew install ffmpeg` on "
        "macOS, and open a new terminal. Or end the name with .gif, which needs nothing more."
    )


@contextmanager
def writing_gif(path: Path, colours: Sequence[int]) -> Iterator[Add]:
    """Yield a function that adds a picture. `colours` lists red, green and blue for each colour.

    One palette for all pictures keeps the still parts from flickering, and the file small.
    """
    from PIL import Image

    palette = Image.new("P", (1, 1))
    palette.putpalette(colours)
    held: list[Image.Image] = []
    yield lambda picture: held.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    held[0].save(
        path,
        "GIF",
        save_all=True,
        append_images=held[1:],
        duration=1000 // FORMATS[".gif"].rate_hz,
        loop=0,
        comment=picture_mark("animation"),
    )


@contextmanager
def writing_mp4(path: Path, size_px: tuple[int, int]) -> Iterator[Add]:
    """Yield a function that adds a picture. The file is H.264, which slides and browsers play."""
    command = [require_ffmpeg(path), "-y", "-loglevel", "error", "-f", "rawvideo"]
    command += ["-pix_fmt", "rgb24", "-s", "{}x{}".format(*size_px)]
    command += ["-r", str(FORMATS[".mp4"].rate_hz), "-i", "-", "-pix_fmt", "yuv420p"]
    # Without "file:", a name with a colon in it would be read as a network protocol.
    command += ["-metadata", f"comment={picture_mark('animation')}", "-f", "mp4", f"file:{path}"]
    with tempfile.TemporaryFile() as errors:
        with (
            suppress(BrokenPipeError),  # ffmpeg has stopped, and `errors` says why.
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors) as ffmpeg,
        ):
            pipe = cast(IO[bytes], ffmpeg.stdin)
            yield lambda picture: pipe.writelines([picture.tobytes()])
        if ffmpeg.wait():
            errors.seek(0)
            reason = errors.read(500).decode(errors="replace").strip()
            raise C2nlosError(f"ffmpeg could not write the MP4 ({reason}). Try a .gif.")
