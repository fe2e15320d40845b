"""What users type: the `Scenario`, its file, and the formulas and tables in it."""
