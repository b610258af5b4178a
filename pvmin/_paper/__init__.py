"""The method as printed, its step rules and its baselines, in plain Python."""
