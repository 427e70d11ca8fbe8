"""The one path from T3 words to tracks, which live runs and recordings share."""

from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)
