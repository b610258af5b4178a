"""The compiled engine: everything that runs at each step."""
