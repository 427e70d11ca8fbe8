"""The model of a person in a room: counts in cells, the body's light and the room's own."""
