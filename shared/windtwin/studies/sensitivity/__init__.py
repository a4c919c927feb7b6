"""`study sensitivity`: what drives fatigue, and what the sensors can tell."""
