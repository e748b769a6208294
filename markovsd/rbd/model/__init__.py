"""The blocks, as data."""
