"""From options to the library's objects; and recipes, which hold the options of a fit in a file."""
