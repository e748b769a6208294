"""The questions, their results, and the choice of a route to each answer."""
