"""Models in which neighbours affect one another through a matrix of weights."""
