"""Array types, units and the compiler's settings."""
