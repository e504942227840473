"""Arrays as the contracts need them: large, traced or recognised."""
