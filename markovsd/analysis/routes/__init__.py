"""The ways to answer a question, and the one place that picks among them."""
