"""The answers that are more than a number, with their tables and plots."""
