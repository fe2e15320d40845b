"""From a `Dynamics` to its shape: the in-in integrals, their planning and their error.

Nothing here knows a model. `dynamics.py` says what a kind of model must supply, and `refinement.py`
is the way in.
"""
