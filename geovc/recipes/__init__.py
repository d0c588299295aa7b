"""A recipe: all that a fit needs besides its rows, as a file that can be edited and run again."""
