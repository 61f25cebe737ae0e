"""The path through space, with what lies about it: obstacles, or the Sun and planets."""
