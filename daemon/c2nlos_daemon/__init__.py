"""The supervisor, its processes and the device drivers."""
