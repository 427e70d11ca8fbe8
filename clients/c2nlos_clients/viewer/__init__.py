"""The viewer. Nothing in this package is public API."""
