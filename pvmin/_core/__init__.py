"""The paper's method: stages, the pair search, weights, step rules and the stop."""
