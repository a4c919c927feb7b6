"""Cheap stand-ins for a costly model, and the Sobol indices that they make affordable."""

__all__: list[str] = []
