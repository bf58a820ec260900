"""Say what a results folder was made from, and check it."""
