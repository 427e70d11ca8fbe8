"""A simulated rig: volts in, PicoHarp T3 words out."""

import c2nlos as c2nlos  # It keeps the paths of moved modules working.
