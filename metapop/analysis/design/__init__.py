"""Planning the next survey."""
