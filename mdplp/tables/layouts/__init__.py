"""What the columns and rows of a table mean: transitions, amounts, a sensor or a policy."""
