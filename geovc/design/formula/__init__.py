"""A formula: its syntax, its terms, and its words."""
