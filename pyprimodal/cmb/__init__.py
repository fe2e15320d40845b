"""The link to the cosmic microwave background."""
