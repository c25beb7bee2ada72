"""Special points followed in two parameters."""
