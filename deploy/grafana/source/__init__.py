"""The code from which the dashboards' JSON is generated."""
