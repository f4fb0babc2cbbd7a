"""What models are made of: formulas, links, rates, observations and patches."""
