"""What the solvers share, with no labels: the kernel, the standard form and a solver's result."""
