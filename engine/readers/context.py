"""What every reader is given, and where it leaves what it has to tell the user."""

from dataclasses import dataclass, field

from engine.errors import InputError
from engine.limits import Limits
from engine.readers.options import ReadOptions


@dataclass
class Context:
    options: ReadOptions
    limits: Limits
    warnings: list[str] = field(default_factory=list)
    records: int = 0

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def count_rows(self, rows: int) -> None:
        self.records += rows
        self.limits.require("rows", self.records, "rows")


def at_line(line: int, cause: str, column: str | int | None = None) -> InputError:
    return InputError(f"Line {line}: {cause}", line=int(line), column=column)


def in_option(name: str, cause: str) -> InputError:
    return InputError(cause, field=("options", name))
