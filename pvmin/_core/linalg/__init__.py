"""Vectors, memory, sparse rows and factorizations."""
