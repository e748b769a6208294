"""Markov chains as the user describes them."""
