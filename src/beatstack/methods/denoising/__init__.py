"""Clean the leads, against a noise reference or without one."""
