"""Samples in; estimates, faults and statuses out, and their words. No I/O and no clock."""
