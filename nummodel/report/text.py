"""Users' text, made safe to print."""


def printable(text: str, lines: bool = False) -> str:
    """The text with its control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(
        each if each.isprintable() or (lines and each == "\n") else ascii(each)[1:-1]
        for each in text
    )
