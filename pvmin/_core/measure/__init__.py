"""Measurements around a point: differences, noise, curvature, kinks and the gap."""
