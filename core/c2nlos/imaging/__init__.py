"""Images and volumes of the hidden scene."""
