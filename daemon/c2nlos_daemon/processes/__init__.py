"""One module for each process of the daemon, and what they share."""
