"""The process that starts, watches and stops the others, and answers the control socket."""

from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)
