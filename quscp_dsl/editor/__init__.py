"""The language server: `document` reads a model as it is typed, and `server` speaks to editors."""
