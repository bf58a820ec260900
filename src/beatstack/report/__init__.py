"""Static pages and their figures."""
