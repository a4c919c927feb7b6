"""The four stages, and the twin that joins them."""
