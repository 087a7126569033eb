"""Robot arms: rigid-body dynamics, their identification from data, and fault isolation."""
