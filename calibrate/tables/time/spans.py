"""Periods as their first days and their ends, and what a period of each length is called."""

import numpy as np

DAY = np.timedelta64(1, "D")
DAYS_IN = {"day": 1, "week": 7, "fortnight": 14}
MONTHS_IN = {"month": 1, "two months": 2, "quarter": 3, "half-year": 6, "year": 12}
MIXED = "mixed"
UNLIKE = 1.5  # the ratio of lengths beyond which periods are of different kinds
A_MONDAY = np.datetime64("2001-01-01")

Spans = tuple[np.ndarray, np.ndarray, str]  # starts, exclusive ends and the frequency


def usual_days(unit: str) -> float:
    return DAYS_IN.get(unit) or MONTHS_IN[unit] * 365.25 / 12


def named_months(length: int) -> str:
    return next((name for name, count in MONTHS_IN.items() if count == length), f"{length} months")


def month_spans(months: np.ndarray, length: int) -> Spans:
    return months.astype("M8[D]"), (months + np.timedelta64(length, "M")).astype("M8[D]"), named_months(length)


def months_of(years: np.ndarray, months: np.ndarray) -> np.ndarray:
    return ((years - 1970) * 12 + months - 1).astype("M8[M]")


def begin_months(days: np.ndarray) -> np.ndarray:
    return days == days.astype("M8[M]")


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday."""
    return (days - A_MONDAY).astype(int) % 7


def week_containing(days: np.ndarray, weekday: int) -> np.ndarray:
    return days - (weekdays_of(days) - weekday) % 7 * DAY


def frequency_of(start: np.ndarray, end: np.ndarray) -> str:
    first, after = start.astype("M8[M]"), end.astype("M8[M]")
    months, days = np.unique((after - first).astype(int)), np.unique((end - start).astype(int))
    if len(months) == 1 and months[0] and (start - first == end - after).all():
        return named_months(months[0])
    return MIXED if len(days) > 1 else next((name for name, count in DAYS_IN.items() if count == days[0]), "period")


def period_name(start: np.datetime64 | float, end: np.datetime64 | float, frequency: str | None) -> str:
    if frequency is None:
        return f"time {start:.10g}"
    text = str(start)
    if frequency == MIXED:
        frequency = frequency_of(np.array([start]), np.array([end]))
    if frequency == "year" and text.endswith("-01-01"):
        return text[:4]
    if frequency == "month" and text.endswith("-01"):
        return text[:7]
    return text if frequency == "day" else f"the {frequency} from {text}"


def usual_length(lengths: np.ndarray) -> float:
    """Where the length has changed, that of the latest kind of period, which forecasts continue."""
    latest = float(np.quantile(lengths[-3:], 0.5, method="higher"))
    return float(np.median(lengths[in_usual_periods(lengths, latest) == 1]))


def in_usual_periods(lengths: np.ndarray, usual: float) -> np.ndarray:
    """Each length as a multiple of the usual one. A period of the same kind, as February is, counts as just one."""
    times = lengths / usual
    return np.where((times > UNLIKE) | (times < 1 / UNLIKE), times, 1.0)
