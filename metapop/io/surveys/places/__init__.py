"""Where a survey's rows lie, and how they are joined to the sites."""
