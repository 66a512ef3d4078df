"""What the user declares: agents, variables, terms and constraints."""
