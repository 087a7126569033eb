"""Bags and CSV files as streams of messages."""
