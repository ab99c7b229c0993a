"""What a fixed policy does, on arrays: classes, flows, values, passage times and simulation."""
