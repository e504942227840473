"""A method as checked settings: its stages, its access to test data, and what it starts from."""
