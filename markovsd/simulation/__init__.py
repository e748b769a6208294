"""Discrete-event simulation of any model. docs/simulator.md is the guide to this folder."""
