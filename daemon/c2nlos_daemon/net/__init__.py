"""Sockets, ports and keys."""
