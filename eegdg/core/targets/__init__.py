"""What is predicted: classes or a value, each with its loss, columns and metrics."""
