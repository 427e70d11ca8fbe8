"""Drivers of real devices. Vendor libraries are loaded here and nowhere else."""
