"""Reads text files and tables of numbers, as people type them and programs save them."""

import codecs
import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...errors import FileError, InputError
from ...support.archive import PathLike, as_path, refuse_other_kinds
from ...support.wavenumbers import Array

MAX_TABLE_BYTES = 20_000_000
#: Stands for a letter in an unknown code page.
UNREADABLE = "\ufffd"
UNREADABLE_ADVICE = "The file is not Unicode, so its special letters are unclear. Save it as UTF-8."

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The signs that Windows code pages agree on; their letters all differ.
_NOT_SHARED = re.compile("[^\x00-\x7f\xa0\xb2\xb3\xb7\xbd\xd7\u2013\u2018\u2019\u201c\u201d]")
_PLAIN = str.maketrans(
    {
        **dict.fromkeys("\xa0\u2009\u202f\u3000", " "),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\xad"),
        **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
        **dict.fromkeys("\u2212\u2013", "-"),
        **dict.fromkeys("\u201c\u201d\u201e", '"'),
        **dict.fromkeys("\u2018\u2019", "'"),
    }
)
#: The patterns of a number with no sign, and of a whole number in raised type.
UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
RAISED = "[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+"
_NUMBER = re.compile(f"[-+]?{UNSIGNED}")
_POWER_OF_TEN = re.compile(
    r"(?:(?P<factor>[-+]?[0-9.]+) ?[x*\u00d7\u00b7\u22c5] ?|(?P<sign>[-+]?))10"
    r"(?:(?:\^|\*\*)(?P<typed>[-+]?[0-9]+|\([-+]?[0-9]+\)|\{[-+]?[0-9]+\})"
    f"|(?P<raised>{RAISED}))"
)
# A cell that was meant for a number, whether or not it can be read, is never a name.
_LIKE_A_NUMBER = re.compile(
    r"[-+~<>=(\u2248\u221a ]*(?:[.,]?[\d\u00bc-\u00be]|(?:nan|inf|infinity|n/a)$|#[A-Z]"
    r"|(?:pi|\u03c0)[*/]|(?:sqrt|exp)\(\d)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[\[(](?![-+\d./]+[\])]).*|(?:[1h] ?/ ?)?[MG]pc\S*")
# These could also name parameters, so they are units only below a header.
_MASS_UNIT = re.compile(r"-?|(?:M_?[Pp][Ll]?|GeV)(?:\^?[0-9\u2074])?")
# Names that say nothing of what their columns hold, which are then taken in order.
# So are the usual other names of a field and its potential.
_NEUTRAL_NAMES = re.compile(
    r"x y z|a b(?: c)?|ka kb kc|(q|p|side|col|column)1 \1[2](?: \1[3])?"
    r"|(?:x|(?:var)?phi|\u03c6|chi|psi|sigma|field|inflaton) (?:y|u|v|veff|vphi|pot|potential)"
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r'[\s"]*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|!|//)')
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# A separator (a space for any white space) and a decimal sign, in order of preference.
_DIALECTS = [(s, point) for s in ",;\t| " for point in ".,"]


def read_text(path: PathLike, most_bytes: int) -> str:
    """A file's text, in any encoding, with plain line ends, spaces, quotes and minus signs."""
    try:
        with as_path(path).open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    if len(data) > most_bytes:
        raise FileError(f"{path} is larger than the limit of {most_bytes:,} bytes for its kind.")

    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError(f"{path} is cut short or is not text. Save it as UTF-8.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        text = _NOT_SHARED.sub(UNREADABLE, text)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise FileError(f"{path} is not a text file. Save a spreadsheet as CSV first.")
    return re.sub("\r*\n|[\r\u2028\x85]", "\n", text).translate(_PLAIN)


def parse_number(text: str, point: str = ".") -> float | None:
    """The finite number that `text` spells, such as 1e-3, 1d-3, 1/1000 or 1*10^-3, or None."""
    if point == ",":
        text = text.translate({ord(","): ".", ord("."): "?"})
    if _NUMBER.fullmatch(text):
        return _decimal(text)
    if power := _POWER_OF_TEN.fullmatch(text):
        exponent = unicodedata.normalize("NFKC", power["typed"] or power["raised"])
        factor = power["factor"] or power["sign"] + "1"
        return _decimal(f"{factor}e{exponent.translate(_PLAIN).strip('(){}')}")
    above, _, below = text.partition("/")
    numerator, denominator = _decimal(above), _decimal(below)
    if numerator is None or not denominator or not math.isfinite(numerator / denominator):
        return None
    return numerator / denominator


def _decimal(text: str) -> float | None:
    if not _NUMBER.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def is_ambiguous(text: str) -> bool:
    """Whether a comma could mark either decimals or thousands."""
    return any(_GROUPED.fullmatch(part.strip()) for part in text.split("/"))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers, and their names if the file gives them."""

    path: str
    names: tuple[str, ...] | None
    values: Array
    #: Whether the names come from a comment, which may be a mere title with as many words.
    names_are_comment: bool = False

    def columns(self, *wanted: tuple[str, ...]) -> Array:
        """Columns by any of their lower-case names, or in order if the file names none."""
        plain = (unicodedata.normalize("NFKC", name).lower() for name in self.names or ())
        known = [re.split(r"[\s(\[]", re.sub(r"[_${}\\]", "", name))[0] for name in plain]
        places = [[i for i, name in enumerate(known) if name in choices] for choices in wanted]
        if all(len(found) == 1 for found in places):
            return self.values[:, [found[0] for found in places]]
        is_named = bool(known) and not _NEUTRAL_NAMES.fullmatch(" ".join(known))
        if self.names_are_comment and not any(choices[0] in known for choices in wanted):
            is_named = any(found and found != [i] for i, found in enumerate(places))
        if is_named or self.values.shape[1] != len(wanted):
            listed = ", ".join(choices[0] for choices in wanted)
            named = f" named {', '.join(self.names)[:80]}" if self.names else ""
            raise InputError(
                f"{self.path} has {self.values.shape[1]} column(s){named}, and it is unclear which "
                f"are {listed}. Put those names above them, or give just those, with no header."
            )
        return self.values


def read_table(path: PathLike, *, labels: bool = False) -> Table:
    """A table with any common separator and decimal sign, below any titles.

    The data are the rows that have numbers in the commonest places, and the header is the last line
    above them that could name them. Any other line must be a comment, a title or the header again,
    so that a row with a slip is never dropped. With `labels`, columns of words are passed over.
    """
    refuse_other_kinds(path, "a table of numbers")
    text = read_text(path, MAX_TABLE_BYTES)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"`')]
    comments = {n for n, line in lines if _COMMENT.match(line)}
    content = {n: line for n, line in lines if n not in comments}
    separator, point = _dialect(list(content.values()))
    rows = {n: _Row(line, separator, point, labels) for n, line in content.items()}
    patterns = Counter(row.numbers_at for row in rows.values() if row.is_data)
    if not patterns:
        last = f" Its last line is '{lines[-1][1][:80]}'." if lines else ""
        raise InputError(
            f"{path} has no row of numbers alone.{last} Remove any column of words or units, and "
            "use one decimal sign and no separator of thousands."
        )
    used = patterns.most_common(1)[0][0]
    data = {n: row for n, row in rows.items() if row.is_data and row.numbers_at == used}
    first = min(data)

    above = {
        n: _Row(line.lstrip(" \t#%!/"), separator, point, labels) for n, line in lines if n < first
    }
    candidates = [n for n, row in above.items() if row.can_name(data[first])]
    header_line = max(
        candidates,
        key=lambda n: (not all(map(_MASS_UNIT.fullmatch, above[n].fields)), n),
        default=None,
    )
    header = None if header_line is None else above[header_line].fields
    for n, row in rows.items():
        is_title = n < first and row.can_be_title(
            data[first], is_above_header=n < (header_line or 0)
        )
        if not (n in data or row.fields == header or is_title):
            raise InputError(
                f"Line {n} of {path} should hold {len(used)} finite number(s), like the others, "
                f"but is '{content[n].strip()[:80]}'. Mend it or remove it."
            )
    with_commas = [row.fields[i] for row in data.values() for i in used if "," in row.fields[i]]
    if with_commas and all(map(is_ambiguous, with_commas)):
        raise InputError(
            f"In {path}, the comma in '{with_commas[0]}' could mark decimals or thousands. "
            "Write the numbers with a decimal point."
        )
    hollow = [name for i, name in enumerate(header or ()) if name and i not in used]
    if hollow and not labels:
        raise InputError(
            f"The column {hollow[0]} of {path} holds no numbers. Fill it or remove it."
        )
    names = None if header is None else tuple(header[i] for i in used)
    values = np.array([row.numbers for row in data.values()])
    return Table(str(path), names, values, names_are_comment=header_line in comments)


class _Row:
    """One line, split in one dialect."""

    __slots__ = ("fields", "is_data", "numbers", "numbers_at")

    def __init__(self, line: str, separator: str, point: str, labels: bool) -> None:
        self.fields = _fields(line, separator)
        parsed = [parse_number(field, point) for field in self.fields]
        self.numbers_at = tuple(i for i, number in enumerate(parsed) if number is not None)
        self.numbers = [number for number in parsed if number is not None]
        others = [f for f, number in zip(self.fields, parsed, strict=True) if f and number is None]
        self.is_data = bool(self.numbers) and all(labels and f[0].isalpha() for f in others)

    def can_name(self, data: "_Row") -> bool:
        """Whether it is a header for such data. An index column may have no name."""
        named, filled = ({i for i, field in enumerate(row.fields) if field} for row in (self, data))
        covers = bool(named) and filled - {0} <= named and max(named) < len(data.fields)
        are_units = any(_UNIT.fullmatch(field) for field in self.fields)
        return covers and not any(self._like_numbers()) and not are_units

    def can_be_title(self, data: "_Row", *, is_above_header: bool) -> bool:
        """Whether it can be passed over, above such data, and is no row of data with a slip."""
        like_numbers = self._like_numbers()
        is_as_wide = len(like_numbers) >= len(data.numbers)
        if is_above_header:
            return not (is_as_wide and all(like_numbers))
        if is_as_wide:
            return not any(like_numbers)
        return not all(like_numbers) and 2 * len(self.numbers) < len(data.numbers)

    def _like_numbers(self) -> list[bool]:
        filled = filter(None, self.fields)
        return [bool(_LIKE_A_NUMBER.match(cell)) and not _UNIT.fullmatch(cell) for cell in filled]


def _fields(line: str, separator: str) -> list[str]:
    line = line.split(" #")[0]
    if separator == " ":
        return [field.strip("\"'") for field in line.split()]
    if '"' not in line:
        return [field.strip().lstrip("'") for field in line.split(separator)]
    try:
        return [
            f.strip() for f in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _dialect(lines: list[str]) -> tuple[str, str]:
    """The one that makes data of most of some lines, and then fits the line above them."""
    sample = lines[:100] + lines[100:][-100:]

    def merit(dialect: tuple[str, str]) -> tuple[int, bool, int]:
        rows = [_Row(line, *dialect, labels=True) for line in sample]
        data = [row for row in rows if row.is_data]
        first = rows.index(data[0]) if data else 0
        return (
            len(data),
            first > 0 and rows[first - 1].can_name(data[0]),
            sum(len(r.numbers) for r in data),
        )

    return max(_DIALECTS, key=merit)
