"""Results for people: text, CSV, plots and the HTML page."""
