"""Evaluate a block diagram as one Markov chain."""
