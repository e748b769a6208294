"""Read and write any model as TOML, with no loss."""
