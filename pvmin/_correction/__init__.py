"""Curvature models, and their minimization over what the pair test has let in."""
