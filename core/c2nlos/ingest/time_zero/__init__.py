"""Where range 0 lies at each moment of a revolution."""

from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)
