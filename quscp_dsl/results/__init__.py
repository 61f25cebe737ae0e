"""The result record, its files and its exports."""
