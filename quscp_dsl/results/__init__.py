"""Results: assembly, verification, files, plots and reports."""
