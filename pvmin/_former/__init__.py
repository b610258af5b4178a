"""The loop for curved rows and kinks."""
