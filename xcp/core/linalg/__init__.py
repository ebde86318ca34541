"""Linear algebra that knows nothing of change points."""
