"""Reading order files: time and memory by size, beside the bare parser, and refusals past the limits."""

import csv
import multiprocessing
import random
import resource
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path

import openpyxl
from rich.table import Table

from agent.cli.common import out
from agent.files.orders import read_orders
from agent.files.site import load_site
from agent.files.tables.cells import MOST_BYTES, MOST_ROWS
from models.errors import InputError

SITE = load_site(Path(__file__).parent / "sites" / "site-60" / "site.toml")
SIZES = (25_000, 100_000)
HEADER = ["Sales Document", "Delivery Date", "Material", "Order Quantity", "Sales Unit", "Customer"]


def _rows(count: int) -> Iterator[list]:
    draw, products = random.Random(0), list(SITE.products)
    for number in range(count):
        day = date(2027, 1, 1) + timedelta(draw.randrange(365))
        quantity, unit = round(draw.uniform(1, 50_000), 3), draw.choice(["KG", "TO"])
        yield [f"SO{number}", day, draw.choice(products), quantity, unit, f"Kund å {draw.randrange(500)}"]


def _write(path: Path, count: int) -> None:
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (HEADER, *_rows(count)):
            sheet.append(row)
        book.save(path)
        return
    with path.open("w", encoding="cp1252", newline="") as file:
        writer, german = csv.writer(file, delimiter=";"), str.maketrans(",.", ".,")
        writer.writerow(HEADER)
        for name, day, product, quantity, *rest in _rows(count):
            writer.writerow([name, f"{day:%d.%m.%Y}", product, f"{quantity:,.3f}".translate(german), *rest])


def _parse_only(path: Path) -> int:
    if path.suffix == ".xlsx":
        return len(list(openpyxl.load_workbook(path, read_only=True).active.values)) - 1
    with path.open(encoding="cp1252", newline="") as file:
        return len(list(csv.reader(file, delimiter=";"))) - 1


def _read(path: Path) -> int | None:
    try:
        return len(read_orders(path, SITE).lines)
    except InputError as error:
        if "limit" not in str(error):
            raise
        return None


def _measured(job: Callable, *arguments: object) -> tuple[object, float, float]:
    memory, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    result = job(*arguments)
    return (
        result,
        time.process_time() - start,
        (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory) / 1024,
    )


def _apart(job: Callable, *arguments: object) -> tuple[object, float, float]:
    """The result, CPU seconds and growth in MB of `job`, in a process of its own."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_measured, (job, *arguments))


def _write_too_large(folder: Path) -> None:
    (folder / "too-many-lines.csv").write_text("date,product,quantity\n" + "2027-01-04,p1,1\n" * MOST_ROWS)
    with (folder / "too-many-bytes.csv").open("wb") as file:
        file.truncate(25 * MOST_BYTES)
    for name, filler, times in (("too-many-rows", b"<row><c/></row>", 1_000), ("bomb", b" " * 200, 5_000)):
        with (
            zipfile.ZipFile(folder / f"{name}.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open("xl/worksheets/sheet1.xml", "w") as part,
        ):
            for _ in range(times):
                part.write(filler * 1_000)


def main() -> None:
    table = Table("File", "CPU s", "MB", "x bare parser")
    targets = Table("Target", "Result", "Met")
    with tempfile.TemporaryDirectory() as name:
        for suffix in (".csv", ".xlsx"):
            path, costs = Path(name, f"orders{suffix}"), []
            for count in SIZES:
                _apart(_write, path, count)
                lines, seconds, megabytes = _apart(_read, path)
                assert lines == count
                ratio = seconds / _apart(_parse_only, path)[1]
                table.add_row(
                    f"{count:,} lines, {suffix[1:]}", f"{seconds:.2f}", f"{megabytes:.0f}", f"{ratio:.2f}"
                )
                costs.append((seconds, megabytes))
            if suffix == ".xlsx":
                target = f"xlsx: {count:,} lines take under half of openpyxl's time"
                targets.add_row(target, f"{ratio:.2f} x", "yes" if ratio < 0.5 else "NO")
            for what, small, large in zip(("time", "memory"), *costs, strict=True):
                target = f"{suffix[1:]}: 4 x the lines take under 6 x the {what}"
                targets.add_row(target, f"{large / small:.1f} x", "yes" if large < 6 * small else "NO")
            path.unlink()
        _apart(_write_too_large, Path(name))
        for path in sorted(Path(name).iterdir()):
            lines, seconds, megabytes = _apart(_read, path)
            met = "yes" if lines is None and seconds < 1 else "NO"
            targets.add_row(f"{path.name} refused in under 1 s", f"{seconds:.2f} s, {megabytes:.0f} MB", met)
    out.print(table, targets)


if __name__ == "__main__":
    main()
