"""Models, the curve follower, its problems, exploration, and the diagram. The public names are in `foldline`."""

__all__: list[str] = []
