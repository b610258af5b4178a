"""Counted, checked calls of the user's functions, and finite differences."""
