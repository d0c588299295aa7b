"""Varying coefficients with correlated errors."""
