"""A model that is given by functions of N, and by no potential."""
