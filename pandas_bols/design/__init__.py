"""Running and planning experiments: policies, the next batch, and simulation."""
