"""The values that stages hand to each other: frames, sinograms, responses and tracks."""
