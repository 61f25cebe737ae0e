"""The default back end: the quickest solver whose answer passes a check."""
