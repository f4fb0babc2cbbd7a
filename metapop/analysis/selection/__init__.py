"""Choosing among models, and averaging them."""
