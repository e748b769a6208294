"""Evaluate a block diagram from its independent parts, with no joint chain."""
