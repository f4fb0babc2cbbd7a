"""What the text in a cell means: numbers, dates, units, yes and no."""
