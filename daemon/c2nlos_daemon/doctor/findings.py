"""What a check has to say."""

from collections.abc import Callable, Iterator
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


def skipped(checks: tuple[str, ...], why: str) -> Iterator[Finding]:
    """Keep the lines of checks that cannot be made."""
    return (Finding(check, "skip", why) for check in checks)
