"""Small pieces of the sentences that users read."""


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def last_line(text: str) -> str:
    """Of a traceback, that is the exception."""
    return text.strip().rpartition("\n")[2]
