"""Each option of the commands and of a recipe, declared once. Nothing here loads NumPy, so that help comes at once."""
