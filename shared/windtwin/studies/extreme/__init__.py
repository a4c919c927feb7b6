"""Environmental contours, and the return levels of a load."""
