"""pvmin's benchmarks. Run each from the clone's root: python -m benchmarks.NAME --help."""
