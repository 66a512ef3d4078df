"""Reading and writing users' files. This layer knows nothing of models."""
