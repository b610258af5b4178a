"""Curvature models, and their minimization over a face."""
