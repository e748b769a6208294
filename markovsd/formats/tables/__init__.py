"""Chains as CSV, TSV, xlsx and DataFrames."""
