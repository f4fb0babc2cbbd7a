"""Lists of what was detected, whose zeros come from a table of when anyone was looking."""
