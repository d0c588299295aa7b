"""Valuing every parcel at one date: what to review, what changed, and how even the values are."""
