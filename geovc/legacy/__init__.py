"""Saved fits are opened here. Files of older formats are brought up to the current one on the way in."""
