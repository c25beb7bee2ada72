"""From a model to machine code, and the linear algebra that runs beside it."""
