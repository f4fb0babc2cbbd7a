"""Tables with a row for each site's history, and a column for each visit."""
