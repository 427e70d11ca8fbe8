"""From T3 words to frames: decoding, revolutions, time zero and the response."""
