"""Builds the plugin's zip for "Install from ZIP" and for the QGIS plugin repository."""

from __future__ import annotations

import argparse
import configparser
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).resolve().parent.parent
FILES = ("__init__.py", "LICENSE", "README.md")
FOLDERS = ("api", "core", "docs", "plugin", "resources", "i18n")
LEFT_OUT = (".pyc", ".aux.xml", "~")


def shipped_files() -> Iterator[Path]:
    """Paths relative to the root, less caches, hidden files and what editors and GDAL leave."""
    yield from map(Path, FILES)
    for folder in FOLDERS:
        for path in sorted((ROOT / folder).rglob("*")):
            relative = path.relative_to(ROOT)
            hidden = any(part.startswith(".") for part in relative.parts)
            if path.is_file() and not hidden and not path.name.endswith(LEFT_OUT):
                yield relative


def metadata(url: str | None, email: str | None) -> str:
    parser = configparser.ConfigParser(interpolation=None)
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    if url:
        # QGIS reads the file with interpolation on.
        url = url.replace("%", "%%")
        parser["general"].update(repository=url, homepage=url, tracker=f"{url}/issues")
    if email:
        parser["general"]["email"] = email
    text = io.StringIO()
    parser.write(text, space_around_delimiters=False)
    return text.getvalue()


def build(output: Path, url: str | None, email: str | None) -> None:
    contents = {path.as_posix(): (ROOT / path).read_bytes() for path in shipped_files()}
    contents["metadata.txt"] = metadata(url, email).encode()
    output.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(output, "w") as archive:
        for name, content in sorted(contents.items()):
            # With a fixed date and mode, the same sources give the same zip.
            entry = zipfile.ZipInfo(f"ttkriging/{name}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def web_address(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.netloc or len(text.split()) != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not an http or https address")
    return text.rstrip("/").removesuffix(".git")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/package", description=__doc__)
    parser.add_argument(
        "url",
        nargs="?",
        type=web_address,
        help="the public repository; sets repository, homepage and tracker in metadata.txt",
    )
    parser.add_argument("--email", help="the maintainer's address; sets email in metadata.txt")
    parser.add_argument("--output", type=Path, default=ROOT / "dist" / "ttkriging.zip")
    options = parser.parse_args()
    try:
        build(options.output, options.url, options.email)
    except OSError as error:
        parser.exit(1, f"scripts/package: {error}\n")
    print(f"Built {options.output}")
    print("In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")
    if not (options.url and options.email):
        print("To upload it to the plugin repository, build it with a URL and --email.")


if __name__ == "__main__":
    main()
