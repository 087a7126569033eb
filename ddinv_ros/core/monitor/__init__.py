"""From residuals to faults: normalise, detect, isolate, track. It knows no family by name."""
