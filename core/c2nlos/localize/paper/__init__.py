"""The paper's own methods, kept as references."""

from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)
