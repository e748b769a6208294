"""Evaluate a block diagram from its independent modules, with no joint chain."""
