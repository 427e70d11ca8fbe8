"""What the front half of the pipeline hands to the back half."""

from dataclasses import dataclass
from typing import Literal, NotRequired, TypedDict

from c2nlos.model.frame import Frame
from c2nlos.settings._zones import Zone
from c2nlos.settings.search import Search


class Orders(TypedDict):
    """The newest order about the background. Every job repeats it, as jobs may be skipped."""

    serial: int
    kind: Literal["none", "capture", "clear"]
    frames_left: int  # Of a capture, this job's included. Only usable frames count.
    capture_id: NotRequired[str]  # Of a capture whose outcome goes in the journal.


NO_ORDERS = Orders(serial=0, kind="none", frames_left=0)


@dataclass(frozen=True, eq=False)
class Job:
    """A frame, with everything else that its result depends on."""

    frame: Frame
    search: Search
    orders: Orders
    zones: tuple[Zone, ...] = ()
