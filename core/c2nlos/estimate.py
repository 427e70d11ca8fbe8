"""The public home of a tracked object."""

from c2nlos.model.track import Track, Vector

__all__ = ["Track", "Vector"]
