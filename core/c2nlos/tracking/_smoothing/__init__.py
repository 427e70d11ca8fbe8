"""Tracks in which every row rests on the whole recording, for `track --smooth`."""
