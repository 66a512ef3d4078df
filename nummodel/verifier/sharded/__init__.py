"""The certificate as sums over shards.

The objective, the bound and the scale each have a term for every shard, and one for the hub: the
shared program over y, the summed forms, and the provider's own variables. Weak duality ties them
by one price on y, which the hub earns and the shards pay, so it cancels whatever it is.
"""
