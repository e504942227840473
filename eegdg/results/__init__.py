"""What a run leaves in its folder, its scores, and the statistics that compare runs."""
