"""Find a signal's repetitions, and choose those of one shape."""
