"""The hidden Markov model of independent sites: its likelihood, sampler and yearly step."""
