"""Sites, and matrices between them."""
