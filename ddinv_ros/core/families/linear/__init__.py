"""Linear plants, with friction and product terms: the exact and the robust design."""
