"""Coefficients that vary over space and time."""
