"""Charts: what the start of a model reaches at each pixel of a plane of two parameters."""
