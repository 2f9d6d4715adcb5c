"""Which assignments an optimiser may choose from, and at what cost."""
