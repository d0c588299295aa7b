"""What a fit offers, written once for every model."""
