"""Read TOML as people save and type it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from c2nlos.errors import InputError, require_version
from c2nlos.settings.base import DECIMAL_HINT
from c2nlos.settings.validation import Model, validate

MAX_TEXT_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PATH_LINE = re.compile(
    r'^(\s*(?:\w+\.)?(?:calibration|background|folder|scene|keys|\w*library|\w+_file)\s*=\s*)"'
    r'([^"\n]*\\[^"\n]*)"',
    re.MULTILINE,
)
_HINTS = (
    ("[\u201c\u201d\u2018\u2019]", 'Use straight quotes (").'),
    (r"=\s*-?\d+,\d|\d,0\d|\d,\d+\s*;", DECIMAL_HINT),
    (r"[=,\[]\s*-?\.\d", "Put a 0 before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"\\", "Put text with backslashes in single quotes."),
    (r"=\s*-?[\d.]+\s*[^\W\d]", "Leave out the unit; it is in the key's name."),
    (r"=\s*[^\W\d]", "Put text in quotes."),
)


def load_toml(path: Path, model: type[Model], newest_version: int) -> Model:
    """Read a versioned TOML file into `model`."""
    text = _read_text(path)
    data = _parse(_protect_paths(text), path)
    version = data.get("version", 1)
    if re.fullmatch(r"\s*[0-9]{1,9}(\.0)?\s*", str(version)):
        version = int(float(version))
    require_version(str(path), version, newest_version)
    return validate(model, data, str(path), text)


def plain_toml(path: Path) -> str:
    """Return a file's text as standard TOML, however it was saved or typed."""
    return _without_lookalikes(_protect_paths(_read_text(path)))


def local_path(typed: str, base: Path) -> Path:
    """Resolve a path from a file in the folder `base`, whichever slashes it was typed with."""
    return (base / Path(typed.strip().replace("\\", "/")).expanduser()).absolute()


def read_decoded(path: Path, max_bytes: int, too_large_for: str) -> str:
    """Return a file's text with plain line ends. Letters of a legacy code page become U+FFFD."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > max_bytes:
        raise InputError(f"{path} is over {max_bytes / 1e6:g} MB, too large for {too_large_for}")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding or "utf-8", errors="replace")
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


def _read_text(path: Path) -> str:
    # A legacy code page cannot be identified, so its letters are allowed in comments only.
    text = read_decoded(path, MAX_TEXT_BYTES, "a TOML file. Is it the right file?")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Give a TOML file.")
    for number, line in enumerate(text.split("\n"), 1):
        code = re.match(r"""(?:"[^"]*"|'[^']*'|[^#])*""", line)
        if code and "\ufffd" in code[0]:
            raise InputError(
                f"{path}, line {number}: this line has letters in a legacy code page, which "
                "cannot be read safely. Save the file as UTF-8."
            )
    return text


def _protect_paths(text: str) -> str:
    r"""Keep `"C:\new\table"` a path, where TOML would read a line break and a tab."""

    def protect(match: re.Match[str]) -> str:
        already_escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", match[2].lstrip("\\"))
        if already_escaped and re.search(r"[^\\]\\\\|\\u[0-9a-fA-F]{4}", match[2]):
            return match[0]
        return match[1] + '"' + match[2].replace("\\", "\\\\") + '"'

    return _PATH_LINE.sub(protect, text)


def _without_lookalikes(text: str) -> str:
    # Word processors and web pages slip these in, and outside quotes each has one meaning.
    plain = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "\u2212": "-"})
    parts = re.split(r"""("[^"\n]*"|'[^'\n]*')""", text)
    return "".join(part if i % 2 else part.translate(plain) for i, part in enumerate(parts))


def _parse(text: str, path: Path) -> dict[str, Any]:
    text = _without_lookalikes(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests too deeply. Check its brackets.") from None
    except ValueError as error:
        reason, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:120]
        hint = next(
            (hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0])),
            "Each line should be [section] or key = value, and each key appear once.",
        )
        raise InputError(f"{path}, line {number}: {reason} in {line!r}. {hint}") from None
