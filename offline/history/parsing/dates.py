"""Rewrites dates and times of day as ISO 8601. The whole column decides the order of a date."""

from datetime import date

import pandas as pd

from offline.history.table import Table

_PLAIN = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y年%m月%d日", "%d.%m.%Y", "%d.%m.%y"),
    *("%b %d %Y", "%B %d %Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *("%b-%d-%Y", "%Y-%b-%d", "%d/%b/%Y", "%d %b %y"),
)
_ORDERED = {
    "dmy": ("%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d-%m-%y"),
    "mdy": ("%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y", "%m-%d-%y", "%m.%d.%Y"),
}
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
NOT_A_TIME = "is not a date or time such as 2008-09-29 or 2008-09-29T20:00:00Z"


def iso_dates(table: Table, column: pd.Series) -> pd.Series:
    codes, spelt = pd.factorize(column)  # a million ticks have only a few dates
    text = pd.Series(spelt).str.replace(_WEEKDAY, "", regex=True)
    text = text.str.replace(r"(?i)\bsept\b", "Sep", regex=True).str.replace(
        r",? +", " ", regex=True
    )
    readings = {order: _read(text, _PLAIN + layouts) for order, layouts in _ORDERED.items()}
    day_first, month_first = readings["dmy"], readings["mdy"]

    def row_of(is_meant: pd.Series) -> int:
        return int(column.index[(codes == is_meant.argmax()).argmax()])

    complete = [order for order, reading in readings.items() if reading.notna().all()]
    if not complete:
        if (is_neither := day_first.isna() & month_first.isna()).any():
            raise table.error(row_of(is_neither), f"{column[row_of(is_neither)]!r} {NOT_A_TIME}")
        one, other = row_of(month_first.isna()), row_of(day_first.isna())
        raise table.error(
            one,
            f"{column[one]!r} is day first, but {column[other]!r} at {table.unit} {other} is "
            "month first; write all dates as YYYY-MM-DD",
        )
    wanted = table.hints.date_order
    if len(complete) > 1 and not wanted and (differs := day_first != month_first).any():
        raise table.error(
            row_of(differs),
            f"{column[row_of(differs)]!r} could be day first or month first, and no other date "
            "tells; pass --date-order dmy or --date-order mdy",
        )
    if wanted and wanted not in complete:
        table.note(f"its dates can only be {complete[0]}, whatever --date-order says")
    dates = readings[wanted if wanted in complete else complete[0]]
    # strptime puts 65 in 2065, but history is in the past.
    if (is_short := ~text.str.contains(r"\d{4}")).any():
        is_ahead = is_short & (dates.dt.year > date.today().year)
        dates = dates.mask(is_ahead, dates - pd.DateOffset(years=100))
        first = is_short.argmax()
        table.note(f"its years have two digits; took {spelt[first]} as {dates[first]:%Y-%m-%d}")
    return pd.Series(dates.dt.strftime("%Y-%m-%d").array.take(codes), column.index)


def iso_clocks(table: Table, column: pd.Series) -> pd.Series:
    """What cannot be rewritten is left for the parser to refuse."""
    if column.isin(["", "0"]).all():
        return column.str[:0] + "00:00"
    if column.str.fullmatch(r"\d+").all():
        if column.str.fullmatch(r"[0-2]\d[0-5]\d").all():
            return column.str[:2] + ":" + column.str[2:]
        longest = int(column.str.len().max())
        if longest not in (6, 9, 12, 15) or column.str.len().min() < longest - 1:
            raise table.error(
                column.index[0], f"{column.iloc[0]!r} is no time of day; write it as 09:30:00.25"
            )
        digits = column.str.pad(longest, fillchar="0")
        if longest == 6:
            digits += "0"
        return digits.str.replace(r"^(..)(..)(..)", r"\1:\2:\3.", regex=True)
    column = column.str.replace(r"^(\d):", r"0\1:", regex=True).str.replace(",", ".", regex=False)
    is_morning, is_later = (column.str.contains(f"(?i){half}\\.?m\\.?$") for half in "ap")
    if (is_halved := (is_morning | is_later) & column.str.match(r"(0\d|1[0-2]):")).any():
        hours = column[is_halved].str[:2].astype(int) % 12 + 12 * is_later[is_halved]
        rest = column[is_halved].str[2:].str.replace(r"(?i) ?[ap]\.?m\.?$", "", regex=True)
        column = column.mask(is_halved, hours.astype(str).str.pad(2, fillchar="0") + rest)
    return column


def _read(text: pd.Series, layouts: tuple[str, ...]) -> pd.Series:
    dates = pd.Series(pd.NaT, text.index, "datetime64[us]")
    for layout in layouts:
        # strptime would take 202131 as a date, and 12/03/21 as one in the year 12.
        fits = text.str.contains(r"\d{8}" if layout == "%Y%m%d" else r"\d{4}|^$")
        unread = text[dates.isna() & (fits | ("%y" in layout))]
        if len(unread):
            dates = dates.fillna(pd.to_datetime(unread, format=layout, errors="coerce"))
    return dates
