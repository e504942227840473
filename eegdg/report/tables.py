"""A table of text, and its form in LaTeX and in a terminal. The page templates give its form in HTML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import rich.box
import rich.table
from rich.text import Text

from eegdg.report.wording import MINUS, printable

Cell = str | Sequence[str]
#: With more rows than this, a LaTeX table may run over several pages.
PAGE_ROWS = 40
_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    # Bare, these would be read as arguments of the line break before them.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    MINUS: "$-$",
}


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """A table for people to read. A cell is text, or a name followed by its marks.

    footnote: ends the caption in LaTeX, where the table stands alone. A page says it once for all tables.
    labels: how many leading columns are words; the others are numbers.
    bold: the (row, column) of the cells that stand out.
    summary: how many rows at the end sum up the others.
    """

    title: str
    caption: str = ""
    footnote: str = ""
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    bold: set[tuple[int, int]] = field(default_factory=set)
    summary: int = 0

    @property
    def header_lines(self) -> list[list[str]]:
        return [[cell] if isinstance(cell, str) else list(cell) for cell in self.header]


def one_line(cell: Cell) -> str:
    """Return a cell on one line, with any marks in brackets."""
    name, *marks = [cell] if isinstance(cell, str) else cell
    return f"{name} [{', '.join(marks)}]" if marks else name


def latex_text(text: str) -> str:
    """Escape text so that nothing in it is a command, and hyphens do not merge into dashes."""
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(letter, letter) for letter in printable(text)))


def latex_table(table: TextTable) -> str:
    """Return a `table`, or a `longtable` where it is long. Both need the package booktabs."""
    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    heads = [
        rf"\shortstack[{side}]{{" + r"\\".join(rf"\strut {latex_text(line)}" for line in lines) + "}"
        if len(lines) > 1
        else latex_text(lines[0])
        for side, lines in zip(columns, table.header_lines, strict=True)
    ]
    head, body = [r"\toprule", " & ".join(heads) + r" \\", r"\midrule"], []
    for i, row in enumerate(table.rows):
        if i == len(table.rows) - table.summary:
            body.append(r"\midrule")
        texts = (latex_text(one_line(cell)) for cell in row)
        cells = (rf"\textbf{{{text}}}" if (i, j) in table.bold else text for j, text in enumerate(texts))
        body.append(" & ".join(cells) + r" \\")
    caption = rf"\caption{{{latex_text(f'{table.title}. {table.caption} {table.footnote}'.strip())}}}"
    size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    if len(table.rows) > PAGE_ROWS:
        lines = [rf"{{{size}\begin{{longtable}}{{{columns}}}", caption + r" \\", *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}}"]
    else:
        fit = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            caption,
            r"\medskip" + size,
            fit,
            rf"\begin{{tabular}}{{{columns}}}",
        ]
        lines += [*head, *body, r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def latex_file(tables: Sequence[TextTable]) -> str:
    return "% Needs \\usepackage{booktabs,graphicx,longtable}.\n" + "\n".join(map(latex_table, tables))


def terminal_table(table: TextTable, narrow: bool = False) -> rich.table.Table:
    """Lay a table out for a terminal. A `narrow` one has less padding, and marks on lines of their own."""

    def text(cell: Cell, style: str = "") -> Text:
        lines = cell if narrow and not isinstance(cell, str) else [one_line(cell)]
        return Text("\n".join(map(printable, lines)).replace(MINUS, "-"), style)

    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, padding=0 if narrow else (0, 1, 0, 0), show_edge=False)
    grid.title, grid.title_justify = text(table.title, "bold"), "left"
    for index, lines in enumerate(table.header_lines):
        grid.add_column(
            text(" ".join(lines)), justify="left" if index < table.labels else "right", overflow="fold"
        )
    for i, row in enumerate(table.rows):
        grid.add_row(*(text(cell, "bold" if (i, j) in table.bold else "") for j, cell in enumerate(row)))
    return grid
