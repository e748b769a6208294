"""Any model, whole, as TOML."""
