"""What `compare` works out: reading the truth, aligning it with tracks, and scoring them."""
