"""Where runs end: at rest, on a periodic orbit, on a torus, in chaos, or nowhere."""
