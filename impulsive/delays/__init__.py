"""Delay equations with switches or timed impulses, which are simulated but not continued."""
