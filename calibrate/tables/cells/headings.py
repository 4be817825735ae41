"""What a column's heading says of its values: that they are people, a rate, weather, or a person's own details."""

import re
from collections.abc import Sequence
from functools import lru_cache

from calibrate.tables.cells.words import PLURALS, folded, taken_apart, unit_named, words_of

PEOPLE = {"population", "populations", "pop", "popn", "poblacion", "populacao", "inhabitants", "habitants"}
PEOPLE |= {"habitantes", "residents"}
# Any other word may make it a part of the population, or a rate.
OF_ALL_PEOPLE = {
    *("total", "totale", "tot", "estimated", "estimate", "est", "estimee", "estimada", "estimativa", "projected"),
    *("projection", "projetada", "proyectada", "census", "mid", "year", "annual", "size", "number", "count", "nombre"),
    *("numero", "denominator", "at", "risk", "risque", "risco", "riesgo", "catchment", "served", "area", "district"),
    *("county", "region", "province", "state", "country", "national", "facility", "resident", "residente", "people"),
    *("persons", "all", "ages", "both", "sexes", "un", "of", "the", "de", "d", "a", "em", "en", "sob", "generale"),
}
RATE = re.compile(r"(?:per|pour|por|/)[ _]?(10{2,5})\b")
SHARE = re.compile(r"preval\w*|positivity|percent\w*|pct|proportion|share|ratio|coverage|couverture|tpr|pfpr")
RAIN = re.compile(r"rain(fall)?|precip\w*|pluie|pluvio\w*|lluvia|chuva")
TEMPERATURE = re.compile(r"temp(erature|eratura)?|tm(in|ax|ean)|tavg|heat")
AGE = {"age", "idade", "edad"}
OF_AGE = {"in", "at", "years", "year", "yrs", "y", "months", "days", "ans", "anos", "en", "patient", "onset", "nu", "n"}
SEX = {"sex", "gender", "sexe", "sexo", "genre"}
PERSON = {"case", "patient", "person", "cas", "caso", "paciente", "record", "epid", "id", "no", "number", "num", "uid"}


@lru_cache(maxsize=1 << 16)
def is_population(name: str) -> bool:
    """Whether a heading names all the people behind a series."""
    words = taken_apart(words_of(name), {word for word in PEOPLE | OF_ALL_PEOPLE if len(word) > 2})
    plain = not re.search(r"[%<>+≥≤\d]", re.sub(r"(?<!\d)(19|20)\d\d(?!\d)", "", name))
    whole = bool(words & PEOPLE) and words <= PEOPLE | OF_ALL_PEOPLE and plain
    return whole or folded(name).replace("_", " ").startswith("population denominator")


def rate_base(column: str) -> int | None:
    """The 1,000 of a name such as 'cases per 1,000'."""
    found = RATE.search(re.sub(r"(?<=\d)[, \u00a0\u202f](?=\d)", "", column.lower()))
    return int(found[1]) if found else None


@lru_cache(maxsize=1 << 16)
def quantity_named(name: str) -> str:
    """One of 'population', 'share', 'rate', 'rain', 'temperature', 'humidity' and, for any other, 'count'."""
    words = words_of(name)
    if is_population(name):
        return "population"
    if any(map(TEMPERATURE.fullmatch, words)) or re.fullmatch(r"(?i)(min|max|mean)[ _]?t", name):
        return "temperature"
    if "humidity" in words:
        return "humidity"
    if any(map(RAIN.fullmatch, words)):
        return "rain"
    if "%" in name or any(map(SHARE.fullmatch, words)):
        return "share"
    return "rate" if rate_base(name) or words & {"rate", "incidence", "taux", "taxa", "tasa"} else "count"


def is_age(name: str) -> bool:
    words = taken_apart(words_of(name), {word for word in AGE | OF_AGE if len(word) > 2})
    return bool(words & AGE) and words <= AGE | OF_AGE and not any(map(str.isdigit, name))


def is_person_number(name: str) -> bool:
    """Whether a heading could be that of the number that a register gives each person."""
    words = taken_apart(words_of(name), PERSON)
    return bool(words & {"id", "uid", "epid"}) and words <= PERSON


def time_unit_named(columns: Sequence[str]) -> str | None:
    """The unit of a plain time column, if its heading gives one."""
    if len(columns) != 1:
        return None
    return unit_named(" ".join(PLURALS.get(word, word) for word in words_of(columns[0])))
