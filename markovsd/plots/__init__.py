"""matplotlib figures from arrays and models. Nothing here computes a measure."""
