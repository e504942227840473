"""Arrays as the contracts need them: large, recycled from step to step, traced or recognised."""
