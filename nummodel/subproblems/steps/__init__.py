"""Further steps that some algorithms ask of the agents. Each module holds a class `Agents`."""
