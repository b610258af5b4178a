"""SciPy's conventions: bounds, constraints, options, callbacks and results."""
