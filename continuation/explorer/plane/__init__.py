"""The plane of two parameters: its slices and curves, its audit by a coarse chart, and its regions."""
