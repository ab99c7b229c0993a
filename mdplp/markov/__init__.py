"""What a fixed policy does, on arrays: classes, occupation, values, passage times and paths."""
