"""The solvers. Each takes a `StandardForm` and a `Monitor`, and returns a `SolverResult`."""
