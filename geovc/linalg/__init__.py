"""Sparse symmetric systems whose unknowns have places on a map."""
