"""Several fields with any metric: their background, their modes and their `Dynamics`."""
