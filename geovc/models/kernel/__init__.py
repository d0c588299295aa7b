"""Local fits: a weighted regression around each place."""
