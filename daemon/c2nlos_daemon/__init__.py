"""The supervisor, its processes and the device drivers."""

import c2nlos as c2nlos  # It keeps the paths of moved modules working.
