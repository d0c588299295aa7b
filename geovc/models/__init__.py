"""The models: options in, a result out."""
