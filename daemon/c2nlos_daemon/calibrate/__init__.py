"""Measure a rig through its drivers, for `c2nlos calibrate`."""
