"""What the names of columns and of months say, in the more common languages."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

_PARTS = {
    "year": "years?|yr|yyyy|jahr|année|annee|año|ano|anno|jaar|rok|år|год|年",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal",
    "month": "months?|mon|mo|mm|mth|mnth|monat|mois|mes|mês|mese|maand|месяц|月",
    "week": "weeks?|wk|ww|kw|cw|woche|kalenderwoche|semaine|semana|settimana|неделя|週|周",
    "day": "days?|dd|dom|tag|jour|día|dia|giorno|dag|день|日",
    "hour": "hours?|hr|hh|stunde|heure|hora|ora|uur",
}
_PART = re.compile(
    r"(?:(?:iso|calendar|fiscal|sales?|order|invoice|date) ?)?(?:"
    + "|".join(f"(?P<{part}>{words})" for part, words in _PARTS.items())
    + r")(?: ?(?:no\.?|nr\.?|num|number|name|of (?:the )?(?:year|month|day)))?"
)
_MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)


def fold(name: str) -> str:
    """A name without what people vary: letter case, spaces, and the way in which accents are stored."""
    return re.sub(r"[\s_\0]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def fold_cell(cell: str) -> str:
    """Also drop what spreadsheets add to a whole number, as in 3.0 or 3E+00. But 3.000 may be thousands."""
    text = fold(cell)
    is_formatted = re.fullmatch(r"\d+([.,]00?|(\.\d+)?e\+\d\d)", text)
    return f"{float(text.replace(',', '.')):.15g}" if is_formatted else text


def part_of_date(name: str) -> str | None:
    """Say whether a column's name means year, quarter, month, week, day or hour."""
    match = _PART.fullmatch(fold(name))
    return match.lastgroup if match else None


def _matcher(pattern: str, anywhere: bool = False) -> Callable[[str], bool]:
    """Return a test of whether the pattern matches all of a folded name, or else `anywhere` in it."""
    match = re.compile(pattern).search if anywhere else re.compile(pattern).fullmatch
    return lambda name: match(fold(name)) is not None


is_date_name = _matcher(
    r"\b(date|datum|fecha|day|tag|jour|time|timestamp|datetime|zeit|created|sold at)\b", anywhere=True
)
is_time_name = _matcher(
    r"(\w+ )?(date|datum|fecha|time|timestamp|datetime|epoch)|\w+ at|created|t|ts|zeit"
    r"|(period|step|hour|day|week|month|quarter|year|tag|woche|monat|jahr|jour|semaine|mois|année|año)"
    r"( no\.?| number)?|year[ -]?(month|week)|yyyy(mm|ww)"
)
is_week_name = _matcher(r"week|woche|semaine|semana|\b(wk|kw|cw|yw)\b|yww", anywhere=True)
_is_weekday_name = _matcher(r"week ?day|day ?of ?(the )?week|dow|wochentag|(is )?(weekend|holiday)|season")
is_quantity_name = _matcher(
    r"(qty|quantity|units|count|demand|pieces|menge|anzahl|quantité|cantidad)( sold)?|sold"
)
_is_price = _matcher(
    r"(price|revenue|turnover|\bcost|preis|umsatz|betrag|\bprix|precio|prezzo)s?\b"
    r"|(^|[ (\[])([$€£¥]|eur|usd|gbp|chf)[)\]]?$",
    anywhere=True,
)
is_id = _matcher(
    r"(.* )?(id|sku|ean|barcode|receipt|invoice)|(order|product|customer|item) ?(id|n[or]\.?|number)"
)
is_order_name = _matcher(r"(order|invoice|receipt)( ?(id|n[or]\.?|number|reference))?")
is_total = _matcher(
    r"(grand |sub-? ?)?(totals?( sales)?|sum|\w*summe|gesamt\w*"
    r"|totale|totaal|somme|suma|итого|合計|合计)\b[ :]*"
)


def is_calendar_name(name: str) -> bool:
    return is_time_name(name) or bool(part_of_date(name)) or _is_weekday_name(name)


def is_price_or_id(name: str) -> bool:
    return _is_price(name) or is_id(name)


def says_total(cell: str) -> bool:
    """As a subtotal does, such as "Week 5 total"."""
    return any(map(is_total, cell.split()))


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """Find a month's number from its name, or from three or more of its first letters."""
    start = fold(word).rstrip(".")
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in names.split())]
    return found[0] if len(found) == 1 and len(start) >= 3 else None
