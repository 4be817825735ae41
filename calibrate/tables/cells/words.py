"""The words that tables use, in English, French, Portuguese and Spanish, and how names are compared."""

import re
import unicodedata

MONTH_NAMES = (
    "january janvier janeiro enero",
    "february fevrier fevereiro febrero",
    "march mars marco marzo",
    "april avril abril",
    "may mai maio mayo",
    "june juin junho junio",
    "july juillet julho julio",
    "august aout agosto",
    "september septembre setembro septiembre setiembre",
    "october octobre outubro octubre",
    "november novembre novembro noviembre",
    "december decembre dezembro diciembre",
)
# Any abbreviation of three letters or more, except the one that French June and July share.
MONTHS = {
    name[:length]: number
    for number, names in enumerate(MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
UNIT_WORDS = {
    "year": {"year", "years", "yr", "yyyy", "annee", "an", "ano", "anio", "epiyear", "isoyear", "startyear"},
    "quarter": {"quarter", "qtr", "trimestre", "trim"},
    "month": {"month", "mon", "mois", "mes"},
    "week": {"week", "wk", "epiweek", "isoweek", "ew", "semaine", "sem", "semana", "se"},
    "day": {"day", "dd", "jour", "dia"},
}
TIME_WORDS = {"date", "time", "period", "periode", "periodo", "fecha", "data", "pe", "t", "periodid", "periodcode"}
TIME_WORDS = TIME_WORDS.union(*UNIT_WORDS.values())
END_WORDS = {"end", "ending", "ended", "endyear", "fin", "fim"}
BOOKKEEPING_WORDS = {"modified", "updated", "created", "exported", "id", "code", "uid"}
WHOLE_WORDS = {"total", "population", "pop", "poblacion", "populacao", "n", "all"}
MISSING_MARKS = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "unknown", "no data", "not available", "<na>"),
    *("not reported", "not applicable", "nr", "nd", "n/d", "n.d.", "s/d", "sd", "s/i", "sin datos", "sem dados"),
    *("manquant", "non disponible", "-", "--", "---", ".", "..", "...", "?", ":", "*", "\\n"),
    *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
}
TOTAL = re.compile(r"\b(?:(?:sub|sous)?-?tota(?:l|ls|ux|les|is)|sum|somme|soma|suma|average|mean|moyenne)\b|^all\b")
NOTE = re.compile(
    r"[#*†‡^©]|(?:data )?(?:sources?|notes?|notas?|fonte|fuente) ?\d? ?(?:[:.-]|$)|nb ?:"
    r"|(?:exported|generated|printed|downloaded|updated)\b"
)
PUNCTUATION = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("’‘ʼ`´", "'") | {"．": ".", "，": ","})


def casual(text: str) -> str:
    """Text without its letter case, stray spaces and typographic punctuation."""
    return " ".join(unicodedata.normalize("NFC", text).translate(PUNCTUATION).casefold().split())


def folded(text: str) -> str:
    """As `casual`, and without accents."""
    if text.isascii():
        return " ".join(text.lower().split())
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", casual(text)) if not unicodedata.combining(letter)
    )


def words_of(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def unit_named(name: str) -> str | None:
    """The shortest calendar unit that a column's name mentions."""
    if folded(name) == "mm":  # within a longer name, it is millimetres
        return "month"
    words = words_of(name)
    return next((unit for unit in reversed(UNIT_WORDS) if words & UNIT_WORDS[unit]), None)


def is_missing(text: str) -> bool:
    return folded(text) in MISSING_MARKS
