"""One module for each format that can be told by its own marks."""
