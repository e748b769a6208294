"""What the solvers share: rate matrices, sparse kernels, elimination and quadrature."""
