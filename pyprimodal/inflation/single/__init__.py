"""One field with any P(X, phi): its background, its modes and its `Dynamics`."""
