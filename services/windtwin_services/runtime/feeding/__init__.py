"""Files in time order, to a run, to a check or to a twin elsewhere."""
