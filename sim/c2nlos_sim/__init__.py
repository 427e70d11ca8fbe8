"""A simulated rig: volts in, PicoHarp T3 words out."""
