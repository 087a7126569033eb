"""From messages to samples on a uniform grid. Times are integer nanoseconds."""
