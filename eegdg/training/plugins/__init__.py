"""What training does for plugins beyond calling them: repeated passes, hooks and carried state."""
