"""The results file: its layout, and how it is created, filled, read and merged."""

from ..text import csv_cell, describe_value
from .points import Point
from .results import Results, load

__all__ = ["Point", "Results", "csv_cell", "describe_value", "load"]
