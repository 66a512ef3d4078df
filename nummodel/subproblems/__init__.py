"""What the agents and the provider can be asked, and the routes that answer."""
