"""The intermediate representation: a compiled problem, its sharing form and its shards."""
