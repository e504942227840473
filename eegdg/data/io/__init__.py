"""The user's own files: finding them, and reading what lies beside and inside them."""
