"""Linear rows: their storage, projection on them, and their multipliers."""
