"""Coefficient fields on a finite-element mesh."""
