"""One convex problem, and the solvers that minimise it."""
