"""The long run, and mean times to absorption."""
