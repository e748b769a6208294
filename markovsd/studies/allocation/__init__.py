"""Redundancy allocation: how many units of each type to put in each subsystem."""
