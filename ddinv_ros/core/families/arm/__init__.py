"""Robot arms: rigid-body dynamics, their design from data, and what a residual means."""
