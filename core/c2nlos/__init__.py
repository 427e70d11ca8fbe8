"""The science and the formats of c2nlos."""

import sys

from c2nlos._util.moved import MovedModules

__version__ = "0.1.0"

sys.meta_path.append(MovedModules())
