"""What the commands do. `usage.py` has their flags, and imports a module here only to run it."""
