"""Find the curves that hidden objects draw among photons."""
