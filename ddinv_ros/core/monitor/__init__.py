"""From estimates and commands to faults."""
