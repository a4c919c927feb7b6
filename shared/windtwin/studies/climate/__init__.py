"""Joint distributions, kernels and quadrature of a site's conditions, for the studies alone."""
