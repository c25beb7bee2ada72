"""The command line. Each module adds its own commands through `register`."""
