"""Points and bounds whose parts live in shards, and the exchanges that add up their terms.

The rules are those of `nummodel.certificate`. The hub is the provider's part: the shared program
over y, the summed forms, and the provider's own variables.
"""
