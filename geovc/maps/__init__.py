"""Where and how a fit is mapped: its grid, its zones and its themes."""
