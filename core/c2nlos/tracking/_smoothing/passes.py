"""Go over a recording as often as smoothing needs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Any

from c2nlos._arguments import Progress
from c2nlos.model.frame import Frame
from c2nlos.tracking._smoothing.localizer import SmoothingLocalizer
from c2nlos.tracking.localizer import Localizer, Result

# It passes the whole recording through one localizer, which it makes with the given function.
Play = Callable[[Callable[..., Localizer], Progress], Iterable[object]]

_TRACKING_SHARE, _SMOOTHING_SHARE = 0.8, 0.15  # Of the progress bar. The rest is for writing.


def smoothed(play: Play, progress: Progress | None) -> Iterator[tuple[Frame, Result]]:
    """Yield each frame, without its photons, and the tracks that the whole recording gives it.

    If the room is learnt, a first pass learns it, and a second starts with all that was learnt.
    """
    passes: list[SmoothingLocalizer] = []
    done = 0.0

    def report(fraction: float) -> None:
        nonlocal done
        done = max(done, fraction)  # A second pass may turn out to be needed only late.
        if progress:
            progress(done)

    def report_pass(fraction: float) -> None:
        needed = 2 if passes and passes[0].has_learnt else 1
        report(_TRACKING_SHARE * (len(passes[1:]) + fraction) / needed)

    def make_localizer(*arguments: Any, **keywords: Any) -> Localizer:
        earlier = passes[0] if passes else None
        passes.append(SmoothingLocalizer(files, earlier, *arguments, **keywords))
        return passes[-1]

    def run_pass() -> None:
        for _ in play(make_localizer, report_pass):
            pass  # The localizer keeps what is needed of each result.

    with ExitStack() as files:
        run_pass()
        if passes[0].has_learnt:
            run_pass()
        steps = passes[-1].smoothed(lambda part: report(_TRACKING_SHARE + _SMOOTHING_SHARE * part))
        for count, step in enumerate(steps, 1):
            yield step
            report(1 - (1 - _TRACKING_SHARE - _SMOOTHING_SHARE) * (1 - count / passes[-1].frames))
