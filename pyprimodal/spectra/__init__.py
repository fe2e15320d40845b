"""What a result works out from its background on first use: the tensors and the running."""
