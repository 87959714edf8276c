"""Users' own text: reading their spelling of a name, and showing it as they wrote it."""


def plain_spelling(name: str) -> str:
    """Return an objective's name as the tables have it, as "hinf" for "H-∞"."""
    return name.lower().replace(" ", "").replace("-", "").replace("∞", "inf").replace("ν", "nu")


def as_text(text: str) -> str:
    """Return a user's text so that matplotlib and MathJax do not read it as a formula."""
    return text.replace("$", r"\$")
