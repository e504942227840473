"""A comparison of runs as a page, tables and charts."""
