"""From a declaration to the one intermediate form."""
