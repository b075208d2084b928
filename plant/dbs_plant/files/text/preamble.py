"""What programs write above a table: its rate, and its columns' names."""

import re

from dbs_plant.files.time_axis import SECONDS, time_unit

NEW_BLOCK = "Interval="
"""LabChart begins each block of a file with this."""
UNUSED = "(unused)"
"""The name of a column that is neither a signal nor a time."""
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|^\W*(?:fs|srate|sfreq))"
    rf"[ _(\[]*(k?)(?:hz)?[^\w.]+{_NUMBER} *(k?)",
    re.IGNORECASE,
)
_INTERVAL = re.compile(
    rf"(?:interval\W+{_NUMBER} *([a-zµ]+)|^{_NUMBER} *([a-zµ]+)/sample)", re.IGNORECASE
)
_BIOPAC_CHANNELS = re.compile(r"(\d+) channels?\W*")
_MOST_LINES = 200


def stated_rate(lines: list[str]) -> float | None:
    for line in lines:
        if match := _RATE.search(line):
            return _float(match[2]) * (1e3 if match[1] or match[3] else 1) or None
        if match := _INTERVAL.search(line):
            number, unit = _float(match[1] or match[3]), time_unit(match[2] or match[4]) or ""
            if number and unit in SECONDS:
                return float(f"{1 / (number * SECONDS[unit]):.9g}")
    return None


def name_columns(lines: list[str]) -> None:
    """Turn a vendor's preamble into comments and a plain header, on the same lines."""
    if lines[0].startswith(NEW_BLOCK):
        _labchart(lines)
    elif (
        len(lines) > 2
        and _INTERVAL.match(lines[1])
        and (match := _BIOPAC_CHANNELS.fullmatch(lines[2]))
    ):
        _biopac(lines, int(match[1]))


def _labchart(lines: list[str]) -> None:
    count = next(
        (i for i, line in enumerate(lines[:_MOST_LINES]) if not re.match(r"\w+=", line)), 0
    )
    fields = {key: cells for key, *cells in (line.split("\t") for line in lines[:count])}
    if count < 2 or "ChannelTitle=" not in fields:
        return
    titles, units = fields["ChannelTitle="], fields.get("UnitName=", [])
    units = [*units, *[""] * len(titles)]
    names = [f"{a} ({b})" if b.strip("* ") else a for a, b in zip(titles, units, strict=False) if a]
    before = len(lines[count].partition("\t#")[0].rstrip().split("\t")) - len(names)
    lines[:count] = [
        f"# {lines[0]}",
        *["#"] * (count - 2),
        "\t".join(["time", "date"][: max(0, before)] + names),
    ]


def _biopac(lines: list[str], channels: int) -> None:
    """A name and a unit for each channel, then a header, and then how many samples each has."""
    header = 3 + 2 * channels
    if len(lines) < header + 3:
        return
    separator = "\t" if "\t" in lines[header] or channels == 1 else ","
    names = [each.strip().replace(separator, " ") for each in lines[3:header:2]]
    # Its times have too few digits to be of use.
    timed = not lines[header].startswith("CH")
    lines[:header] = [f"# Interval= {lines[1].partition('/')[0]}", *["#"] * (header - 1)]
    lines[header : header + 2] = ["#", separator.join([UNUSED] * timed + names)]


def _float(text: str) -> float:
    return float(text.replace(",", "."))
