"""Reading what users give: data files, inbound messages and the farm file."""
