"""Normal-form coefficients from multilinear forms. Pure mathematics: nothing here knows of models."""

__all__: list[str] = []
