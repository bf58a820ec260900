"""The five papers' experiments, run through the code that the workflow uses."""
