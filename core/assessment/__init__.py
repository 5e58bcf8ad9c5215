"""Testing against the truth: simulated damage, error measures, and the ranking of methods."""
