"""What every model with formulas does in the same way."""
