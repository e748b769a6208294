"""Shapes, wires and graph layout, from which the diagrams are built."""
