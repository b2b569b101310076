"""The margins that forecast a coming year, with trends and spreads shared between sites."""
