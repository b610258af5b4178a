"""Constraints given as functions, and kinks: they feed rows to the core."""
