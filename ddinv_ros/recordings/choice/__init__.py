"""Choosing the commands and the sensors of a recording, starting in `choosing.py`."""
