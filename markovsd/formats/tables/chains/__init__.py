"""Chains as tables: lists of transitions, and matrices of rates."""
