"""Simulated robots and plants for `ddinv demo`."""
