"""What a fit over a map says in money."""
