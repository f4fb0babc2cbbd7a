"""The Markov chain of a model whose sites are coupled."""
