"""The probability of every state, or the level of every stock, by a named numerical method."""
