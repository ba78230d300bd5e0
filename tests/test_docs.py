"""Every command and Python example in the docs runs. Long ones get flags that shorten them."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from beambits import __version__
from beambits_sim.toolchain import tools
from support import ROOT, need, need_device, process

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORTER = {
    "beambits bench": "--quick --rounds 1",
    "beambits mutate": "--count 1",
    "beambits paper": "--quick --drops 20",
    "beambits prove": "comparators_on",
    "beambits soak": "--minutes 0.2",
    "beambits study": "--drops 2",
    "beambits verify": "--tests 'allocations_change|a_lost_beat_marks'",
}
FEWER_BLOCKS = ("beambits run --allocator", "beambits run --architecture", "beambits sweep --vary")
# These are slow at any size, and have tests of their own. Here only their flags are parsed.
PARSED = (
    "beambits mutate --allocator",
    "beambits study comparators",
    "beambits study energy",
    "beambits study idealisations",
    "beambits study payoff examples/blocked_link.toml --drops 16 --vary",
    "beambits study staleness --out",
    "beambits synth",
    "beambits verify --coverage",
    "beambits verify --sim icarus --seed",
    "beambits verify --verilog routed",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        if link.startswith("https://"):
            continue
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_researcher_s_walk_through_quotes_the_figures_of_its_commands():
    """``test_examples_run`` holds those to what the commands print."""
    page = ROOT / "docs" / "first-channel.md"
    shown, prose = "".join(blocks(page, "console")), re.sub(r"(?s)```.*?```", "", page.read_text())
    quoted = re.findall(r"\d[\d.]*(?:%|(?= m?W\b))", prose)
    assert len(quoted) > 5
    assert [each for each in quoted if each not in shown] == []


def test_the_citation_has_this_version_and_the_paper():
    cited = (ROOT / "CITATION.cff").read_text()
    assert f"\nversion: {__version__}\n" in cited
    assert "Resolution-Adaptive Hybrid MIMO" in cited


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page):
    need_device("verilator"), need_device("icarus")
    need(tools.yosys().path and tools.dask().path, "an extra")
    if page.name != "first-channel.md":  # That one needs no checkout.
        Path("examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": tools.scripts_path()}

    def passes(command):
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        assert "warning:" not in done.stderr.lower(), f"{command}\n{done.stderr}"
        return done.stdout

    for code in blocks(page, "python"):
        passes([sys.executable, "-c", code])
    for block in blocks(page, "console"):
        with ExitStack() as background:
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", block, flags=re.M):
                if line.endswith("&"):
                    background.enter_context(process(shlex.split(line[:-1]), env=env))
                    continue
                is_short = page.name.startswith("first-")  # The walk-throughs run as they stand.
                flags = "" if is_short else SHORTER.get(" ".join(line.split()[:2]), "")
                flags = "--blocks 20" if line.startswith(FEWER_BLOCKS) and not shown else flags
                flags = "" if "--tests external_allocator" in line else flags
                flags = "--help" if line.startswith(PARSED) else flags
                output = passes(["sh", "-c", f"{line} {flags}"])
                if shown and not flags:
                    assert without_speed(output) == without_speed(shown)


def without_speed(text):
    return re.sub(r"[\d.,]+( million)? a second", "", text)
