"""Block diagrams: their model, their structure and two ways to evaluate them."""
