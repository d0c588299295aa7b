"""What a model works out from a row's place."""
