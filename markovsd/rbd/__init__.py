"""Block diagrams: their parts, their direct evaluation, their chains and their simulation."""
