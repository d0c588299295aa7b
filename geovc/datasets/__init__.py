"""Data to try geovc on. None of it needs a network."""

from geovc.datasets._public import baltimore, berlin, berlin_boundary, georgia
from geovc.datasets._synthetic import Horseshoe, LagoonTown, horseshoe, lagoon_town

__all__ = ["Horseshoe", "LagoonTown", "baltimore", "berlin", "berlin_boundary", "georgia", "horseshoe", "lagoon_town"]
