"""Models written for other tools, or as Python functions, turned into Foldline's own."""
