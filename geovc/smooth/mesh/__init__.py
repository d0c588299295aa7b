"""Triangles that follow the land and the data, and the functions on them."""
