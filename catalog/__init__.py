"""Published models as model files."""

__all__: list[str] = []
