"""Networks on symmetric positive definite (SPD) matrices, and their layers."""
