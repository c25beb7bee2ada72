"""Flows with jumps: simulation, return maps, their orbits, and grazing. The public names are in `foldline`."""

__all__: list[str] = []
