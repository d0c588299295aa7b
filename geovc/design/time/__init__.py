"""The time of sale, the terms that depend on it, and its periods."""
