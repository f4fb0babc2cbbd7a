"""The kinds of file that hold a table, and how its header is found."""
