"""Numbers put into words: findings, verdicts and advice, and the verbs that end in a verdict."""
