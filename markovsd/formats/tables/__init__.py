"""Chains and equipment lists as CSV, TSV, xlsx and DataFrames."""
