"""R-style formulas, for every model.

    cells = SurveyCells(survey, "visit", mask=survey.notnull().data)
    design = build_design("~ 0 + year + scale(day) + (1|site)", cells, parameter="p")
    later = build_design(text, Rows(table), parameter="p", encoding=design.encoding)

Every array has the axes (site, year, visit), of length 1 where nothing varies; a table's rows lie
along the first. Values come from a small interpreter, so a formula from a store or a command line
cannot run code. Formulaic's parser is not used, since it reads expressions as Python and not as R.
"""

from metapop.models.parts.formula.cells import Cells, Level, Rows, SurveyCells
from metapop.models.parts.formula.design import Design, Part, build_design
from metapop.models.parts.formula.effects import Effect, Levels
from metapop.models.parts.formula.fillings import Filling
from metapop.models.parts.formula.gaps import Gaps
from metapop.models.parts.formula.syntax import Formula, parse

__all__ = [
    "Cells",
    "Design",
    "Effect",
    "Filling",
    "Formula",
    "Gaps",
    "Level",
    "Levels",
    "Part",
    "Rows",
    "SurveyCells",
    "build_design",
    "parse",
]
