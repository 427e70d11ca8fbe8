"""Name an option in a message as its reader would type it: as a keyword, or as a flag."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

# It is in the environment so that the processes which a command starts name flags too.
_ON_COMMAND_LINE = "C2NLOS_NAMES_FLAGS"
_FLAGS_FOR_FALSE = {"moving": "--still"}


def flag_of(keyword: str, value: object = True) -> str:
    """Return a keyword's flag, which leaves out the units `_m` and `_s`."""
    words = re.sub(r"_[ms]$", "", keyword).replace("_", "-")
    return _FLAGS_FOR_FALSE.get(keyword, f"--no-{words}") if value is False else f"--{words}"


def named(keyword: str, value: object = None) -> str:
    """Return `radius_m` or `force=True` in Python, and --radius or --force in a command.

    Call it when the message is made, and not when a module is imported.
    """
    if _ON_COMMAND_LINE in os.environ:
        flag = flag_of(keyword, value)
        return flag if value is None or isinstance(value, bool) else f"{flag} {value}"
    if value is None:
        return f"`{keyword}`"
    return f"`{keyword}={json.dumps(value) if isinstance(value, str) else value}`"


def all_named(*keywords: str) -> str:
    """Name several options, as in "--near, --far and --width"."""
    *first, last = map(named, keywords)
    return f"{', '.join(first)} and {last}" if first else last


@contextmanager
def naming_flags() -> Iterator[None]:
    """Make messages name flags while a command runs."""
    is_outermost = _ON_COMMAND_LINE not in os.environ
    os.environ[_ON_COMMAND_LINE] = "1"
    try:
        yield
    finally:
        if is_outermost:
            del os.environ[_ON_COMMAND_LINE]


def one_line(text: str) -> str:
    """Spell out line breaks and control codes, so that a user's text cannot steer a terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)
