"""Linear algebra and linear programming, with no word of decisions."""
