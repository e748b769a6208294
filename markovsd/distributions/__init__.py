"""Lifetimes and repair times, and their expansion into exponential phases."""
