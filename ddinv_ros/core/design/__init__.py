"""From healthy data to a model."""
