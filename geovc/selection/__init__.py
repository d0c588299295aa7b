"""Choosing a model for a raw file. Values decide what a column is, and a name only breaks a tie."""
