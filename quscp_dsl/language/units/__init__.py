"""Units and dimensions."""
