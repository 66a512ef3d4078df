"""A model and its plan, written out for people: as mathematics, and as standalone code."""
