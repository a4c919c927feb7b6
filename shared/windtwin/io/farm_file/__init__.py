"""From a farm file, and the files that it names, to a `Farm`."""
