"""The loop, its checks and remedies, and the report."""
