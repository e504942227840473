"""Find recordings by pattern, table or BIDS, download them, and read each file format."""
