"""How a format says no. The callers in ``files`` add the file's name."""

COPY_AGAIN = "Copy or export it again."


class Refusal(Exception):
    """The rest of a sentence that starts with a file's name, followed by the remedy."""


def damaged(cause: str) -> Refusal:
    return Refusal(f"is damaged or cut short ({cause}). {COPY_AGAIN}")


def one_line(error: object, limit: int = 120) -> str:
    """A library's complaint, made fit to stand inside a message."""
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= limit else text[: limit - 3] + "..."
