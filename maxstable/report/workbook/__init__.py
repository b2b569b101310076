"""The workbook: a case as sheets, and how their cells are written."""

from maxstable.report.workbook.writing import write_workbook

__all__ = ["write_workbook"]
