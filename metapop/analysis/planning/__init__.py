"""Which sites matter most."""
