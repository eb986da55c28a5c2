"""One convex problem, with a compiled path solver and a cvxpy solver; unpenalised regression."""
