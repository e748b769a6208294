"""Build the records of a model. This is ordinary Python, and runs once for each question."""
