"""The records that the builder fills in and the kernel works on."""
