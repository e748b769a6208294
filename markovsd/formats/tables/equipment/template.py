"""A workbook to fill in with an equipment list, with its columns explained."""

from typing import NamedTuple

from markovsd.formats.tables.workbooks import writer

ROWS = 1000  # that are prepared for typing


class _Column(NamedTuple):
    title: str
    meaning: str
    examples: tuple[object, ...] = (None, None, None, None)


COLUMNS = [
    _Column("Tag", "A name that no other row has.", ("P-101", "E-201A", "E-201B", "XV-301")),
    _Column(
        "Description",
        "Any text. The report shows it.",
        ("Example: feed pumps", "Example: air cooler", "Example: water cooler", "Example: valve"),
    ),
    _Column(
        "Group",
        "Rows with the same group back each other up. Leave it empty for a row that stands alone. "
        "It is not for areas or categories.",
        (None, "Coolers", "Coolers", None),
    ),
    _Column("Qty", "How many identical units this row is. 0 leaves the row out.", (2, 1, 1, 1)),
    _Column("Needed", "How many of the row, or of its group, must work.", (1, 1, None, 1)),
    _Column(
        "Standby",
        "yes if the units that are not needed wait, and cannot fail meanwhile; no if all run.",
        ("yes", "no", "no", "no"),
    ),
    _Column("MTBF (h)", "The mean running time to a failure.", (12000, 60000, 45000, 400000)),
    _Column("MTTR (h)", "The mean time from a failure until the unit works.", (24, 36, 48, 6)),
    _Column("Test interval (h)", "Only for failures that stay hidden until a proof test."),
    _Column("Beta", "The share of the failures that fail the whole group at once, such as 0.05."),
    _Column("Capacity", "What one unit delivers. It needs a demand, given with --demand."),
    _Column("Repair cost", "The cost of each failure."),
]
INSTRUCTIONS = [
    "Replace the example rows of the sheet Equipment. Each row or group is needed by the plant.",
    "Run 'markovsd check FILE' to see how the sheet is read, and then 'markovsd report FILE'.",
]


def workbook() -> bytes:
    """Return the xlsx file."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.worksheet.datavalidation import DataValidation

    book = openpyxl.Workbook()
    equipment, guide = book.worksheets[0], book.create_sheet("Columns")
    equipment.title, equipment.freeze_panes = "Equipment", "A2"
    writer.fill(equipment, zip(*((c.title, *c.examples) for c in COLUMNS), strict=True))
    explained = [(column.title, column.meaning) for column in COLUMNS]
    writer.fill(guide, [("Column", "Meaning"), *explained, (), *([text] for text in INSTRUCTIONS)])
    guide.column_dimensions["A"].width, guide.column_dimensions["B"].width = 18, 120
    for cell in *equipment[1], *guide[1]:
        cell.font = Font(bold=True)
    for cell, column in zip(equipment[1], COLUMNS, strict=True):
        letter, texts = cell.column_letter, (column.title, *column.examples)
        equipment.column_dimensions[letter].width = 3 + max(len(str(text)) for text in texts)
        hint = DataValidation(prompt=column.meaning, showInputMessage=True, allow_blank=True)
        if column.title == "Standby":
            hint.type, hint.formula1 = "list", '"yes,no"'
        hint.add(f"{letter}1:{letter}{ROWS}")
        equipment.add_data_validation(hint)
    return writer.as_bytes(book)
