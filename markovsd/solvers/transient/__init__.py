"""Probabilities over time, with a file for each method."""
