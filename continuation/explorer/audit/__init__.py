"""The audit of a diagram by simulation, and its orbit diagram."""
