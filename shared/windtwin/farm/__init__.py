"""The farm file: what it may say, and the turbines that it describes."""
