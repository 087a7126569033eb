"""What the designs of all families share: training data, regressions and their assessment."""
