"""The colours that the viewer and the animations share, for a dark ground."""

from collections.abc import Container

PANEL = "#141920"
RULE = "#3a4555"
MUTED = "#8d99a9"
TEXT = "#dfe5ec"
LASER = "#e5566d"
ZONE = "#c3e36b"

# These are Okabe and Ito's colours, lightened.
TRACKS = ("#56b4e9", "#f0a930", "#3ccf9f", "#e792c4", "#f0e442", "#8f9bff", "#ff8352")


def track_colour(track_id: int, in_use: Container[str | None] = ()) -> str:
    """Return the colour that goes with an id, or the next one that is free."""
    colours = [TRACKS[(track_id + step) % len(TRACKS)] for step in range(len(TRACKS))]
    return next((colour for colour in colours if colour not in in_use), colours[0])
