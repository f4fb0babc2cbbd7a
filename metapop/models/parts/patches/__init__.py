"""Patches that come and go: when each was there, and how they dry and refill."""
