"""Recomputing the catalog's papers: each claim is measured with the general tools, then judged."""
