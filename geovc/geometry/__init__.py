"""The land, and distances over it."""
