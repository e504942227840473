"""Find and rebuild faulty channels, and tell which trials a decoder should not answer."""
