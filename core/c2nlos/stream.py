"""The public home of a stream's description."""

from c2nlos.model.stream import DISORDER_S, PICOHARP_T3, Event, EventKind, StreamInfo

__all__ = ["DISORDER_S", "PICOHARP_T3", "Event", "EventKind", "StreamInfo"]
