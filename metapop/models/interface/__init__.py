"""What a model offers the verbs, and how it is shown and stored."""
