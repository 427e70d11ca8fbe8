"""Learn a rig's geometry and mirrors from the wall's return, and keep the result."""
