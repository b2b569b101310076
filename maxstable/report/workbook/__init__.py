"""The workbook: a case as sheets, and how their cells are written."""
