"""Several models as one: each draw of the fit stands for one member, and every verb follows it."""
