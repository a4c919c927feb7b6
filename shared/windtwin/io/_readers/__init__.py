"""Data files to messages, a bounded chunk at a time."""
