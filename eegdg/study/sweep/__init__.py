"""Train candidates, choose among them per fold on validation data, and score the test set once."""
