"""docs/tutorial.md, followed from top to bottom on a real simulator and agent.

In a `console` block, each `$` line is run, and the lines below it must be what it prints. A line `...`
stands for any lines. A `log` block is what the agent prints next, a `diff` block is applied to the file that
it names, and a `toml` block must be part of site.toml.
"""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import repeat
from pathlib import Path

import pytest

from agent.cli.commands import check, init
from agent.terminal import err, out
from tests.support.cases import ROOT
from tests.support.programs import SITEPILOT, free_port, running, sitepilot, wait_for

PAGE = ROOT / "docs" / "tutorial.md"
COLUMNS = 110
COMPUTED, MEASURED = 0.002, 0.02
"""How far a number may be from the page's. The simulator's meters have a noise of 0.2%."""
CHANGES_EVERY_TIME = re.compile(
    r"^\d{4}-\S+T\S+ (?=[A-Z]+ )|(?<=--clock )\S+|(?<=sitepilot )[\d.]+(?= started)"
)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?)[.,]?")


class ThePagesDay(datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime(2027, 1, 4, 9, tzinfo=UTC).astimezone(tz)


def same_word(shown, printed, tolerance):
    numbers = [NUMBER.fullmatch(word) for word in (shown, printed)]
    if not all(numbers):
        return shown == printed or set(shown + printed) == {"─"}
    first, second = (float(number[1].replace(",", "")) for number in numbers)
    return first == pytest.approx(second, rel=tolerance)


def same_line(shown, printed, tolerance):
    first, second = (CHANGES_EVERY_TIME.sub("", line).split() for line in (shown, printed))
    return len(first) == len(second) and all(map(same_word, first, second, repeat(tolerance)))


def shows(shown, printed, tolerance=COMPUTED):
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(shows(shown[1:], printed[skip:], tolerance) for skip in range(len(printed) + 1))
    return (
        bool(printed)
        and same_line(shown[0], printed[0], tolerance)
        and shows(shown[1:], printed[1:], tolerance)
    )


def lines_of(text):
    return [line for line in text.splitlines() if line.strip()]


class Reader:
    """Does as the page says, but on ports that are free."""

    def __init__(self, terminals):
        self.terminals, self.typed, self.clock = terminals, [], None
        self.ports = {f"127.0.0.1:{usual}": f"127.0.0.1:{free_port()}" for usual in (48400, 8080)}

    def console(self, block):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, *shown = lines_of(self._on_our_ports(entry))
            self.typed.append(command)
            program, *arguments = shlex.split(command)
            assert program in ("cd", "uawrite", "sitepilot")
            if program == "cd":
                os.chdir(*arguments)
                Path("site.toml").write_text(self._on_our_ports(Path("site.toml").read_text()))
            elif program == "uawrite":
                subprocess.run([Path(sys.executable).with_name(program), *arguments], check=True)
            elif arguments[0] in ("simulate", "run"):
                self._start(arguments, shown)
            else:
                done = sitepilot(*arguments)
                printed, tolerance = done.out + done.err, MEASURED if self.clock else COMPUTED
                assert shows(shown, lines_of(printed), tolerance), f"$ {command}\n{printed}"
                assert done.code == (2 if shown[0].startswith("sitepilot: ") else 0)

    def log(self, block):
        """Of the program that was started last. Its tasks may write their lines in any order."""
        shown = [line for line in lines_of(block) if line != "..."]

        def missing():
            printed = lines_of(self.output.read_text())
            return [one for one in shown if not any(same_line(one, line, MEASURED) for line in printed)]

        with suppress(AssertionError):
            wait_for(lambda: not missing() or self.process.poll() is not None, 90)
        assert not missing() and self.process.poll() is None, self.output.read_text()

    def diff(self, block):
        heading, old, new = block.splitlines()
        file = Path(heading.removeprefix("--- "))
        assert file.read_text().count(old[1:]) == 1
        file.write_text(file.read_text().replace(old[1:], new[1:]))

    def toml(self, block):
        for line in lines_of(self._on_our_ports(block)):
            assert line.split("#")[0].strip() in Path("site.toml").read_text()

    def _on_our_ports(self, text):
        for usual, ours in self.ports.items():
            text = text.replace(usual, ours)
        return text

    def _start(self, arguments, shown):
        if "--clock" in arguments:
            arguments[arguments.index("--clock") + 1] = self.clock
        self.output, environment = Path(f"{arguments[0]}.log"), os.environ | {"PYTHONPATH": str(ROOT)}
        program = running([*SITEPILOT, *arguments], self.output, env=environment)
        self.process = self.terminals.enter_context(program)
        self.log("\n".join(shown))
        self.clock = self.clock or re.search(r"--clock (\S+)", self.output.read_text())[1]


def test_the_tutorial_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (init, check):
        monkeypatch.setattr(command, "datetime", ThePagesDay)
    for console in (out, err):
        monkeypatch.setattr(console, "_width", COLUMNS)
    page = PAGE.read_text(encoding="utf-8")
    with ExitStack() as terminals:
        reader = Reader(terminals)
        for kind, block in re.findall(r"^```(\w*)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
            getattr(reader, kind)(block)
    suggested = re.findall(r"^  (sitepilot .*)", sitepilot("init", "again").out, re.MULTILINE)
    assert suggested and set(suggested) <= set(reader.typed)
    assert all((PAGE.parent / picture).is_file() for picture in re.findall(r"!\[.*?]\((.*?)\)", page))


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("Loss 1,000 EUR\n...\nDone.", True),
        ("Loss 1,020 EUR\n...", False),
        ("Gain 1,001 EUR\n...", False),
        ("Loss 1,001 EUR\nDone.", False),
        ("...\nDone.\nStops 0", False),
    ],
)
def test_a_page_that_differs_from_the_output_is_noticed(shown, is_true):
    assert shows(lines_of(shown), ["Loss   1,001 EUR", "Stops 0", "Done."]) == is_true
