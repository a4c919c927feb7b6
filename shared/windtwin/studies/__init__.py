"""Offline analyses of a turbine. Each gives its results as plain data."""
