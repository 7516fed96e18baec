"""Crews' logs to tables of firing times. It knows no traces."""

from ._table import ShotTable, read_table

__all__ = ["ShotTable", "read_table"]
