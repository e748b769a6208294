"""Stocks, flows and their equations."""
