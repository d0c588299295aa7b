"""Geographically weighted regression, for prices, counts and binary outcomes."""
