"""Compile a model's equations to a program of instructions on registers."""
