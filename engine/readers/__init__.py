"""From the bytes of users' files to encounter histories or a plain table."""

from engine.readers.options import ReadOptions
from engine.readers.reading import Reading, Upload, read, read_rows, rows_upload
from engine.readers.summary import DatasetSummary, summarise

__all__ = [
    "DatasetSummary",
    "ReadOptions",
    "Reading",
    "Upload",
    "read",
    "read_rows",
    "rows_upload",
    "summarise",
]
