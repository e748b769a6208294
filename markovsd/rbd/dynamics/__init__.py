"""What can happen next in a block diagram, as a chain or as a simulation."""
