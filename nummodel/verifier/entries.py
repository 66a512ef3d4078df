"""The names of entries, such as `x[2,0]`, `rate[long]` and `price:links[1]`."""

PRICE = "price:"
# The header of a table with a row for each entry of one point.
LISTING = ("name", "row", "column", "value")
