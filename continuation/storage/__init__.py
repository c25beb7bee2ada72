"""Diagrams on disk."""
