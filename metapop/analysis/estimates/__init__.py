"""What a fit says of the surveyed years."""
