"""The problem as a run sees it: calls, constraints, the polyhedron, noise and scales."""
