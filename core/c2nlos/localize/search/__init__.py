"""First guesses at where objects are, for the fit to refine."""
