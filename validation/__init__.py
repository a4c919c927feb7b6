"""Studies that hold the twin against outside truth."""
