"""What a zone is worth, from the jump in prices at its borders."""
