"""Better guesses for the certificate: a feasible point, and a dual that proves a bound."""
