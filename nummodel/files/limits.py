"""How much input is accepted. Anything larger is refused before it is read or built."""

from math import prod

from nummodel.errors import InputError

MOST_FILE_BYTES = 2**31  # NumPy files
MOST_TEXT_BYTES = 2**29  # tables and topologies, packed or unpacked
MOST_SPEC_BYTES = 2**24
MOST_ARCHIVE_BYTES = 2**36  # a saved result or trace, or one file of a checkpoint
MOST_HEADER_BYTES = 2**29  # of such a file: all but its arrays
MOST_CELLS = 30_000_000  # in a table of text
MOST_ENTRIES = 100_000_000  # in one array


def check_entries(shape: tuple[int, ...]) -> None:
    if prod(max(length, 1) for length in shape) > MOST_ENTRIES:
        size = " by ".join(f"{length:,}" for length in shape)
        raise InputError(f"an array of {size} entries is past the limit of {MOST_ENTRIES:,}")
