"""The scalar and tensor spectra, the running, and tables for Boltzmann codes."""
