"""The checks of `c2nlos doctor`."""
