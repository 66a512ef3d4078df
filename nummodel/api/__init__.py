"""The public front: thin calls into the layers below."""
