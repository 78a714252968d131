"""Reads a table of numbers, whatever its separators, headers and spelling."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from covariance.errors import InputError

Array = NDArray[np.float64]

_COMMENT = re.compile(r"#|!|//|^\s*%")
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+|[+-]\d{3})?|nan|inf(inity)?)", re.I)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])([dD]|(?=[+-]\d{3}$))")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")


@dataclass(frozen=True)
class Table:
    """Rows of finite numbers with their line numbers, and the text above the first of them."""

    path: Path
    rows: list[Array]
    lines: list[int]
    preamble: list[str]
    separator: str | None

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def rectangle(self) -> Array:
        """All rows as one array."""
        for index, row in enumerate(self.rows):
            if len(row) != len(self.rows[0]):
                raise self.fault(
                    index,
                    f"{len(row)} values, but line {self.lines[0]} has {len(self.rows[0])}. "
                    "Is the file cut short?",
                )
        return np.array(self.rows)

    def column_names(self) -> list[str]:
        """The names in the last line above the numbers, or none if they do not fit the columns."""
        header = self.preamble[-1].lstrip("#%!/ ") if self.preamble else ""
        without_units = re.sub(r"\s+(\[[^\]]*\]|\([^()]*(\([^()]*\)[^()]*)*\)\S*)", "", header)
        for separator in (self.separator, "\t", None):
            names = [re.sub(r"^\d+:", "", name) for name in _cells(without_units, separator)]
            if len(names) == len(self.rows[0]):
                return names
        return []


def parse_table(text: str, path: Path) -> Table:
    """The table in a text. A line that is neither a header nor all numbers is an error."""
    preamble: list[str] = []
    body: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.split(line, 1)[0]
        if content.strip(" \t,;\"'") and (body or _looks_like_data(content)):
            body[number] = content
        elif not body and line.strip(" \t,;\"'"):
            preamble.append(line.strip())
    if not body:
        raise InputError(f"{path}: holds no table of numbers")

    separator = _separator(list(body.values()))
    cells = [_cells(line, separator) for line in body.values()]
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in cells)
    cells = [row[margin:] for row in cells]
    table = Table(path, [], list(body), preamble, separator)
    _check_decimal_marks(table, cells)
    for index, row in enumerate(cells):
        table.rows.append(_numbers(table, index, row))
    if not text[-1].isspace() and _ends_mid_number(cells):
        raise table.fault(-1, f"the file ends within the number {cells[-1][-1]!r}: it is cut short")
    return table


def _looks_like_data(line: str) -> bool:
    words = [word.strip(",") for word in re.split(r"[\s;\"']+|,(?=\D)", line) if word.strip(",")]
    numeric = [all(map(_NUMBER.fullmatch, word.split(","))) for word in words]
    return 2 * sum(numeric) > len(words) or (numeric[0] and 2 * sum(numeric) == len(words))


def _separator(lines: list[str]) -> str | None:
    """None stands for white space."""
    for separator in ";|":
        if separator in lines[0]:
            return separator
    words = [line.split() for line in lines if "," in line]
    has_decimal_commas = all(
        len(line) > 1
        and all(_NUMBER.fullmatch(word.strip("\"'")) and word[-1] != "," for word in line)
        for line in words
    )
    return None if has_decimal_commas else ","


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_decimal_marks(table: Table, cells: list[list[str]]) -> None:
    """A comma within a number must be a decimal comma beyond doubt."""
    commas = [(i, cell) for i, row in enumerate(cells) if "," in "".join(row) for cell in row]
    commas = [(i, cell) for i, cell in commas if "," in cell]
    if commas and (
        any("." in cell for row in cells for cell in row)
        or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    ):
        raise table.fault(
            commas[0][0],
            f"the comma in {commas[0][1]!r} could mark decimals or thousands. "
            "Write numbers with a decimal point and no thousands mark",
        )


def _numbers(table: Table, index: int, cells: list[str]) -> Array:
    try:
        if "_" in "".join(cells):
            raise ValueError
        row = np.array(cells, dtype=float)
    except ValueError:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                shown = repr(cell[:40]) if cell else "an empty cell"
                raise table.fault(
                    index, f"{shown} is not a number. Mend it, or start the line with #"
                ) from None
        row = np.array([_FORTRAN_EXPONENT.sub("e", c.replace(",", "."), 1) for c in cells], float)
    if not np.isfinite(row).all():
        raise table.fault(index, "NaN or infinity. Mend or remove it")
    return row


def _ends_mid_number(cells: list[list[str]]) -> bool:
    """Whether a last column of one fixed format ends in a shorter cell."""
    if len(cells) < 2:
        return False
    peers = cells[-1][-4:-1] if len(cells[-1]) > 6 else [row[-1] for row in cells[-9:-1]]
    *shapes, last = (re.sub(r"[\d+-]", "0", cell.lstrip("+-")) for cell in (*peers, cells[-1][-1]))
    is_fixed = len(set(shapes)) == 1 and "e" in shapes[0].lower()
    return is_fixed and last != shapes[0] and shapes[0].startswith(last)
