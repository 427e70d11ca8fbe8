"""What a check has to say."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from typing import Literal, NamedTuple

from c2nlos.errors import C2nlosError

Verdict = Literal["ok", "warn", "FAIL", "skip"]


class Finding(NamedTuple):
    """One line of the report. Unless all is well, `text` ends with the cure."""

    check: str
    verdict: Verdict
    text: str


def attempt(check: str, action: Callable[[], str]) -> Finding:
    """Report what `action` returns, or the error that it raises."""
    try:
        return Finding(check, "ok", action())
    except C2nlosError as error:
        return Finding(check, "FAIL", str(error))


def judged(check: str, text: str, problems: list[str | None], verdict: Verdict = "warn") -> Finding:
    """Report `text`, with `verdict` if any of `problems` is real."""
    real = [problem for problem in problems if problem]
    return Finding(check, verdict if real else "ok", " ".join([text, *real]).strip())


@contextmanager
def noting_warnings(warnings: list[str | None]) -> Iterator[None]:
    """Add to `warnings` those that the drivers log meanwhile, each once."""
    handler = BufferingHandler(sys.maxsize)
    logging.getLogger().addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        warned = (r.getMessage() for r in handler.buffer if r.levelno == logging.WARNING)
        warnings.extend(dict.fromkeys(warned))


def skipped(checks: tuple[str, ...], why: str) -> Iterator[Finding]:
    """Keep the lines of checks that cannot be made."""
    return (Finding(check, "skip", why) for check in checks)
