"""A result for people: the summary, plots and the HTML page."""
