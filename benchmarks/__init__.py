"""Speed and memory, which no test measures."""
