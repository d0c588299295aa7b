"""Multiscale GWR, with a bandwidth for each term."""
