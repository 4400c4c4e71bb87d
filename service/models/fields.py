"""Text and numbers that both databases can hold."""

from typing import Annotated

from pydantic import Field

# Postgres refuses a NUL in text.
PlainText = Annotated[str, Field(max_length=500, pattern=r"^[^\x00]*$")]
Count = Annotated[int, Field(ge=0, le=2**53)]


def storable(text: str, limit: int = 20_000) -> str:
    """Text from anywhere, such as a plug-in's traceback, made fit to store. A long one loses its middle."""
    if len(text) > limit:
        text = f"{text[: limit // 2]}\n[...]\n{text[-limit // 2 :]}"
    return text.replace("\x00", "\\x00").encode(errors="backslashreplace").decode()
