"""How a species is doing: its trend, indicators of many, Red List figures, and surprises."""
