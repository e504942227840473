"""From a table of predictions to scores, and to whether they beat chance: for classes and for a value."""
