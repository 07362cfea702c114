"""The model families, by name."""

from engine.recapture.families import cjs
from engine.recapture.family import Family

FAMILIES: dict[str, Family] = {family.name: family for family in (cjs.CJS,)}
