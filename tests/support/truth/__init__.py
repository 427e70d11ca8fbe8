"""Photons rendered from first principles, sharing no code with what they test."""
