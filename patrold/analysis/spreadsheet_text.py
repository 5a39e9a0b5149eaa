"""Keeps users' text as text in a CSV file."""


def as_text(cell: str | None) -> str | None:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula. Plain numbers are left as they are."""
    if (
        cell
        and cell.lstrip().startswith(("=", "+", "-", "@"))
        and not cell.lstrip("+-").replace(".", "", 1).isdecimal()
    ):
        return f"'{cell}"
    return cell
