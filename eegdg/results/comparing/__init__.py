"""Set runs side by side: which can be paired, and whether their difference is more than luck."""
