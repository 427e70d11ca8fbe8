"""Keep a user's text from becoming a formula when a spreadsheet opens our CSV."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(value: str) -> str:
    """Return the cell for a name or a note, with an apostrophe in front if it needs one.

    Quoting a cell does not stop a spreadsheet from evaluating it, but a leading apostrophe does.
    Some spreadsheets skip white space before they look for a formula.
    """
    is_risky = value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_risky else value
