"""Sweeps: one diagram for each row of parameter values, computed in other processes and gathered in one file."""
