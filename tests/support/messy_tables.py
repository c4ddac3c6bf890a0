"""One synthetic table, saved in the many ways that people and spreadsheets save it."""

import csv
import io
import itertools
import zipfile
from dataclasses import dataclass
from xml.sax.saxutils import escape

import numpy as np

FIELD = "Humidité"
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
SEPARATORS = (",", ";", "\t", "|", " ")
NUMBERS = {
    "point": lambda v: f"{v:.2f}",
    "comma": lambda v: f"{v:.2f}".replace(".", ","),
    "exponent": lambda v: f"{v:.9E}",
    "signed and padded": lambda v: f" {v:+.2f} ",
    "English groups": lambda v: f"{v:,.2f}",
    "German groups": lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    "French groups": lambda v: f"{v:,.2f}".translate(str.maketrans(",.", "\xa0,")),
    "Swiss groups": lambda v: f"{v:,.2f}".replace(",", "'"),
}
HEADERS = (
    ("Site", "x", "y", FIELD),
    ("SITE", "EASTING", "NORTHING", FIELD.upper()),
    ("site", " X (m)", "Y (m) ", f" {FIELD.lower()} "),
    ("Nr", "Rechtswert", "Hochwert", FIELD),
    ("Site name", "UTM_E", "UTM_N", FIELD),
)
LAYOUTS = {
    "plain": lambda head, rows: [head, *rows],
    "title": lambda head, rows: [["Soil survey, farm 7; 2024"], [], head, *rows],
    "padded title": lambda head, rows: [["Survey", "", "", ""], ["", "", "", ""], head, *rows],
    "metadata": lambda head, rows: [["Farm", "7"], ["Origin", "5.1", "52.3"], head, *rows],
    "units": lambda head, rows: [head, ["text", "m", "m", "%"], *rows],
    "empty rows": lambda head, rows: [[], head, [], *rows[:5], [], [], *rows[5:], []],
    "footer": lambda head, rows: [head, *rows, [], ["Exported by the lab"]],
    "header again": lambda head, rows: [head, *rows[:9], head, *rows[9:]],
}
MISSING = ("NA", "n/a", "NULL", "NaN", "-", "#N/A", "#DIV/0!", "None")


def survey():
    """Points and values, sorted as samples are."""
    random = np.random.default_rng(5)
    points = np.round([500_000, 5_500_000] + random.uniform(0, 1, (24, 2)) * [1000, 800], 2)
    return points[np.argsort(points[:, 0])], np.round(random.uniform(-900, 2500, 24), 2)


@dataclass(frozen=True)
class Saving:
    """One way to save the survey, with one more row whose value is missing."""

    encoding: str = "utf-8"
    separator: str = ","
    numbers: str = "point"
    layout: str = "plain"
    header: tuple = HEADERS[0]
    missing: str = "NA"
    newline: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL

    def rows(self, spell):
        points, values = survey()
        rows = [[f"Pré {i}", *map(spell, row)] for i, row in enumerate(np.c_[points, values])]
        rows.insert(3, ["Lost", spell(500_500.25), spell(5_500_400.75), self.missing])
        return LAYOUTS[self.layout](list(self.header), rows)

    def write(self, path):
        text = io.StringIO()
        options = {"lineterminator": self.newline, "quoting": self.quoting}
        writer = csv.writer(text, delimiter=self.separator, **options)
        writer.writerows(self.rows(NUMBERS[self.numbers]))
        path.write_bytes(text.getvalue().encode(self.encoding))
        return path


def savings():
    """Every separator with every number format and layout; the other choices are drawn."""
    random = np.random.default_rng(0)
    drawn = {
        "encoding": ENCODINGS,
        "header": HEADERS,
        "missing": MISSING,
        "newline": ("\n", "\r\n", "\r"),
        "quoting": (csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    }
    for separator, numbers, layout in itertools.product(SEPARATORS, NUMBERS, LAYOUTS):
        rest = {name: options[random.integers(len(options))] for name, options in drawn.items()}
        if (numbers, rest["encoding"]) == ("French groups", "cp850"):
            rest["encoding"] = "cp1252"  # a DOS no-break space needs ENCODING
        yield Saving(separator=separator, numbers=numbers, layout=layout, **rest)


def write_xlsx(path, sheets, workbook_options=""):
    """Sheets of rows as Excel stores them. A cell (number,) is a number formatted as a date."""
    strings = {}

    def cell(value, reference):
        if isinstance(value, str):
            return f'<c r="{reference}" t="s"><v>{strings.setdefault(value, len(strings))}</v></c>'
        style, number = (1, value[0]) if isinstance(value, tuple) else (0, value)
        return f'<c r="{reference}" s="{style}"><v>{float(number)!r}</v></c>'

    def row(values, line):
        cells = [cell(v, f"{chr(65 + i)}{line}") for i, v in enumerate(values) if v != ""]
        return f'<row r="{line}">{"".join(cells)}</row>'

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    package = "http://schemas.openxmlformats.org/package/2006"
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    parts, entries = {}, ""
    links = [("sharedStrings", "sharedStrings.xml"), ("styles", "styles.xml")]
    for number, (title, rows) in enumerate(sheets.items(), 1):
        body = "".join(row(values, line) for line, values in enumerate(rows, 1))
        name = f"worksheets/sheet{number}.xml"
        parts[f"xl/{name}"] = f"<worksheet {main}><sheetData>{body}</sheetData></worksheet>"
        entries += f'<sheet name="{title}" sheetId="{number}" r:id="rId{len(links)}"/>'
        links.append(("worksheet", name))
    items = "".join(f"<si><t>{escape(text)}</t></si>" for text in strings)
    related = "".join(
        f'<Relationship Id="rId{i}" Type="{office}/{kind}" Target="{target}"/>'
        for i, (kind, target) in enumerate(links)
    )
    parts |= {
        "[Content_Types].xml": f'<Types xmlns="{package}/content-types"><Default Extension="xml" '
        'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"/>'
        "</Types>",
        "xl/sharedStrings.xml": f"<sst {main}>{items}</sst>",
        "xl/styles.xml": f'<styleSheet {main}><numFmts><numFmt numFmtId="164" formatCode='
        '"0.0 &quot;days&quot;"/></numFmts><cellXfs><xf numFmtId="164"/><xf numFmtId="22"/>'
        "</cellXfs></styleSheet>",
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{office}"><workbookPr {workbook_options}/>'
        f"<sheets>{entries}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": f'<Relationships xmlns="{package}/relationships">{related}'
        "</Relationships>",
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path
