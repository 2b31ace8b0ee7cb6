"""What the words beside an amount say of it: which kind of insulin, and in what unit."""

import re
from functools import lru_cache

from glucast.core.records import EventType
from glucast.formats.cells import fold, is_missing, named_unit
from glucast.formats.collector import CARB_PORTIONS

UNKNOWN_INSULIN = "insulin not known to be fast-acting or long-acting"
OTHER_EVENT_UNIT = "an insulin or carb amount in an unknown unit"
PORTIONS = re.compile(r"por[tcz]|serving|racion|exchange|\b(?:[bk]e|khe|cp|ww|хе)\b")  # noqa: RUF001
FAST_ACTING = re.compile(
    r"fast|rapid|short|schnell|kurz|snel|kort|snabb|hurtig|rask|szybk|krotk|rychl|nopea|pika|lyhyt"
    r"|gyors|h.zl|быстр|коротк|ταχ|速効|速效|속효"
    r"|bolus|meal|prandial|correct|regular|humalog|novolog|fiasp|apidra|lyumjev|admelog|lispro"
    r"|aspart|glulisin|^(?:normal|standard|square|dual|extended|combo)\b"
)
LONG_ACTING = re.compile(
    r"l[ao]ng|lent|lung|depot|d.ug|dlou|pitk|hossz|uzun|длит|持効|长效|지속|intermediate|\bnph\b"
    r"|lantus|levemir|tresiba|toujeo|a?basaglar|semglee|glargin|detemir|degludec"
)
UNCLEAR = re.compile(r"mix|misch|\d\d ?/ ?\d\d|protamin|total|daily|on board|iob|prim[ei]")
_GRAMS = re.compile(r"(?:g|gr|gm|gram\w*|г)\b")  # noqa: RUF001
_INSULIN_UNITS = re.compile(r"(?:u|iu|ui|ie|e|j|unit\w*|unid\w+|einheit\w*|ед)\.?")
_AN_HOUR = re.compile(r" ?(?:/|per) ?(?:h|hr|hour|std)$")


@lru_cache(maxsize=256)
def qualified(kind: EventType, name: str, qualifier: str, unit: str) -> EventType | str:
    """The type of an amount that `name` calls `kind`, or the reason to skip it."""
    qualifier = "" if is_missing(qualifier) else fold(qualifier)
    unit = "" if is_missing(unit) or named_unit(unit) else fold(unit)
    if kind is EventType.CARBS and unit and not _GRAMS.match(unit):
        return CARB_PORTIONS if PORTIONS.search(unit) else OTHER_EVENT_UNIT
    if kind not in (EventType.BOLUS, EventType.LONG_ACTING, EventType.BASAL_RATE):
        return kind
    if unit and not _INSULIN_UNITS.fullmatch(_AN_HOUR.sub("", unit)):
        return OTHER_EVENT_UNIT
    is_any_insulin = kind is EventType.BOLUS and not FAST_ACTING.search(fold(name))
    if _AN_HOUR.search(unit):
        is_rate = is_any_insulin or kind is EventType.BASAL_RATE
        return EventType.BASAL_RATE if is_rate else OTHER_EVENT_UNIT
    if kind is not EventType.BOLUS or not qualifier:
        return kind
    if LONG_ACTING.search(qualifier) and not UNCLEAR.search(qualifier):
        return EventType.LONG_ACTING
    # "Basal" is a day's injection to a pen, and a few minutes' worth to a pump.
    if UNCLEAR.search(qualifier) or "basal" in qualifier:
        return UNKNOWN_INSULIN
    return kind if FAST_ACTING.search(qualifier) or not is_any_insulin else UNKNOWN_INSULIN
