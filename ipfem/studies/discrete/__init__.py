"""Controls that take only given values: relaxed, rounded, and timed. `search` has the order."""
