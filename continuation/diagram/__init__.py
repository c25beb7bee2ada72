"""Results: solutions, special points, branches, and the diagram that joins them."""
