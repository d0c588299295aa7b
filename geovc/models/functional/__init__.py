"""Curves as regressors."""
