"""Users' text, made safe to store and to send."""


def valid_text(text: str) -> str:
    """JSON can hold half a surrogate pair, which UTF-8 cannot carry."""
    return text if text.isascii() else text.encode(errors="replace").decode()
