"""Tables and data: their files, their numbers and their interpolation."""
