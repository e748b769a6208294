"""Short descriptions of a block diagram, for drawings and tables."""
