"""Total variation and the norm of the Hessian, with their prox."""
