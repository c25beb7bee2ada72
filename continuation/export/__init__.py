"""Diagrams as tables and text."""
