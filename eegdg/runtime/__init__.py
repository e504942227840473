"""What any long job needs: whole files, locks, scratch arrays and a hash of the user's code."""
