"""Semi-Markov and Markov-regenerative processes: chains with clocks of any distribution."""
