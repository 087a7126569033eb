"""CSV files as recordings."""
