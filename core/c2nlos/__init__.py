"""The science and the formats of c2nlos."""

__version__ = "0.1.0"
