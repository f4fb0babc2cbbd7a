"""From terms, data and parts of a model to the arrays that both engines take."""
