"""What every layer shares: errors, progress, error estimates, argument checks, expressions."""
