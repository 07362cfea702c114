"""The usual headers for each role that a column can play."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from engine.errors import InputError, quoted, suggestion

# Within a role, the earlier header wins.
ROLES = {
    "ch": "ch history capturehistory encounterhistory histories capturehistories enchist caphist eh",
    "freq": "freq frequency",
    "ring": "ring ringno ringnumber ringnr ringid band bandno bandnum bandnumber bandid birdid individual "
    "individualid indid ind animalid tag tagid id",
    "marking_age": "markingage",
}
_HEADERS = {role: names.split() for role, names in ROLES.items()}
_KNOWN = {name for names in _HEADERS.values() for name in names}
_PERSONAL = re.compile(
    r"finder|observer|ringer|bander|reporter|address|street|postcode|zipcode|email|phone|surname|firstname|"
    r"lastname|fullname|contact|remark|comment|^notes?$|^name$"
)


def folded(header: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", header[:200]).casefold())


def is_known(header: str) -> bool:
    return folded(header) in _KNOWN


def is_personal(header: str) -> bool:
    """Whether the column may hold people's names or addresses, which must go no further."""
    return bool(_PERSONAL.search(folded(header)))


def find_column(header: Sequence[str], wanted: str | int) -> int | None:
    if isinstance(wanted, int):
        return wanted - 1 if wanted <= len(header) else None
    if wanted in header:
        return header.index(wanted)
    return next((i for i, name in enumerate(header) if folded(name) == folded(wanted) != ""), None)


def find_roles(header: Sequence[str], given: Mapping[str, str | int]) -> dict[str, int]:
    """The position of the column in each role: as `given`, or else by its header."""
    roles: dict[str, int] = {}
    for role, wanted in given.items():
        field = ("options", "columns", role)
        if role not in ROLES:
            raise InputError(f"{quoted(role)} is not a role. {suggestion(role, ROLES)}", field=field)
        position = find_column(header, wanted)
        if position is None:
            advice = suggestion(str(wanted), header)
            raise InputError(f"There is no column {quoted(str(wanted))}. {advice}", field=field)
        roles[role] = position
    free = {folded(name): i for i, name in reversed(list(enumerate(header))) if i not in roles.values()}
    for role, names in _HEADERS.items():
        if role not in roles and (name := next((name for name in names if name in free), None)):
            roles[role] = free.pop(name)
    return roles
