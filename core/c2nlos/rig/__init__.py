"""The rig's optics and mechanics: where the beam goes, and the volts that send it there."""
