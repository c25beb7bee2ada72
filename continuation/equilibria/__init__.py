"""Equilibria of flows."""
