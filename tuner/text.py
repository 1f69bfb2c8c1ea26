"""Making a user's text safe to show."""


def visible(text: str, keep: str = "") -> str:
    """With a space for each control or other unprintable character, except those in `keep`."""
    return "".join(c if c.isprintable() or c in keep else " " for c in text)
