"""A model as text, as LaTeX and highlighted."""
