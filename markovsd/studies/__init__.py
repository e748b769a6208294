"""Many runs of one model: sweeps, sensitivity, uncertainty and allocation."""
