"""Quadratic programs: the subproblem, the active set and projections."""
