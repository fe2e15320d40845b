"""Speed and memory, in units of a matrix product timed in the same run."""
