"""Where the sites are, and what lies between them."""
