"""Run a compiled model over time, by Euler's method or by an adaptive one."""
