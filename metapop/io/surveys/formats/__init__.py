"""Other programs' survey files, one format a file."""
