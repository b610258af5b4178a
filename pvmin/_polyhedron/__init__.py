"""What is done once for a set: its description, its vertices, its gap and its conflicts."""
