"""Structure functions: decision diagrams, cut sets and modules."""
