"""A sheet as only its filled cells, so that a stray one far away costs nothing."""

from dataclasses import dataclass, field

from metapop.io.limits import MAX_SHEET_CELLS
from metapop.io.tables.table import SPACES

Place = tuple[int, int]  # row and column, from 1
_WIDEST_GAP = 50  # empty columns; a narrower gap may be visits without data


@dataclass
class Sheet:
    rows: dict[int, dict[int, object]] = field(default_factory=dict)
    formulas: dict[Place, object] = field(default_factory=dict)  # their saved results
    merged_down: list[tuple[Place, int]] = field(default_factory=list)  # and the last row
    is_stale: bool = False  # by the workbook's own word, its results await a calculation
    count: int = 0

    def put(self, row: int, column: int, value: object) -> None:
        if is_blank(value):
            return
        self.count += 1
        require_room(self.count)
        self.rows.setdefault(row, {})[column] = value

    def fill_merged(self, first_row: int) -> None:
        """A cell that is merged down holds for each of its rows."""
        for (top, column), bottom in self.merged_down:
            if top >= first_row and column in self.rows.get(top, {}):
                for row in range(top + 1, min(bottom, top + 100_000) + 1):
                    if row in self.rows:
                        self.put(row, column, self.rows[top][column])

    def grid(self) -> tuple[list[list[object]], list[int]]:
        """The rows and their numbers. A run of empty rows is one, and one of columns is short."""
        places, before, width = {}, 0, 0
        for column in sorted({column for cells in self.rows.values() for column in cells}):
            width += min(column - before, _WIDEST_GAP)
            places[column], before = width - 1, column
        require_room(width * len(self.rows))
        numbers = sorted({*self.rows, *(row - 1 for row in self.rows if row > 1)})
        grid: list[list[object]] = []
        for number in numbers:
            cells = self.rows.get(number, {})
            grid.append([None] * (places[max(cells)] + 1) if cells else [])
            for column, value in cells.items():
                grid[-1][places[column]] = value
        return grid, numbers


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip(SPACES))


def require_room(cells: int) -> None:
    if cells > MAX_SHEET_CELLS:
        raise OverflowError(f"a sheet is past the limit of {MAX_SHEET_CELLS:,} cells")
