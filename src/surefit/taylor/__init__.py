"""Taylor enclosures of the analytic functions, and the system widened by them."""
