"""Models of independent sites: a hidden Markov `Process`, seen through an `Observation`."""
