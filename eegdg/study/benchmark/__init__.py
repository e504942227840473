"""A whole study: datasets by methods by seeds, with the tables and figures of a paper."""
