"""Transient events, and the sizing of a structure."""
