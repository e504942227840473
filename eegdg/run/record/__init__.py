"""What a run records so that someone else can check it."""
