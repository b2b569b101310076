"""Types that records share."""

from typing import Any, TypeAlias

from maxstable._core.findings import Finding

Number = int | float
Findings = tuple[Finding, ...] | None
#: Each record's name in a file, its class, and the type of each of its fields.
Records: TypeAlias = dict[str, tuple[type, dict[str, Any]]]
