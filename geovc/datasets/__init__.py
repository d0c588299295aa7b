"""Data to try geovc on. None of it needs a network."""

from geovc.datasets._horseshoe import Horseshoe, horseshoe
from geovc.datasets._lagoon import LagoonTown, lagoon_town
from geovc.datasets._public import baltimore, berlin, berlin_boundary, georgia

__all__ = ["Horseshoe", "LagoonTown", "baltimore", "berlin", "berlin_boundary", "georgia", "horseshoe", "lagoon_town"]
