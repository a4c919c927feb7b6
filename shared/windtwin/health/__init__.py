"""Telling a sensor's faults from what the structure really did."""

__all__: list[str] = []
