"""Counted calls, differences and noise."""
