"""The manual's examples run, its links lead somewhere, and its reference is that of --help."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import pytest

from docs import render_commands
from halm_cli import __version__
from halm_cli.cli import halm
from halm_cli.engine.history import Record
from halm_cli.reports.table import COLUMNS
from tests.support import BIN, ROOT, SAMPLES, SHELL_ENVIRONMENT, psnr, report, sample
from tests.systems import needs_posix

PAGES = [ROOT / name for name in ("README.md", "CHANGELOG.md", "benchmarks/reproduce/results.md")]
PAGES += sorted(ROOT.glob("docs/*.md"))
RUNNERS = {"sh": ["bash", "-euo", "pipefail"], "python": [sys.executable, "-"], "make": ["make", "-f", "-"]}
EXAMPLES = [
    pytest.param(
        language, code, id=f"{page.stem}-{index}", marks=() if language == "python" else needs_posix("bash and make")
    )
    for page in PAGES
    for index, (language, code) in enumerate(re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    if language in RUNNERS
]
# These set up environments, which needs a package index. `make test` is what runs this very test.
SETTING_UP = re.compile(r"^(python3 -m venv|\. \.venv|pip install|make test).*$", re.MULTILINE)


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs_and_writes_its_results(language, code, here):
    shutil.copytree(SAMPLES, "sample_images")
    shutil.copy(ROOT / "Makefile", here)
    Path("photos").mkdir()
    for name in ("ball", "layers"):
        shutil.copy(SAMPLES / f"{name}_noisy.png", f"photos/{name} 1.png" if language == "sh" else f"photos/{name}.png")
    before = set(here.rglob("*"))
    code = SETTING_UP.sub("", code).replace("make demo", f"make demo BIN='{BIN}' --old-file=.venv/with-plot")
    environment = SHELL_ENVIRONMENT | {"MAKEFLAGS": ""}
    done = subprocess.run(RUNNERS[language], input=code, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    written = [path for path in set(here.rglob("*")) - before if path.is_file()]
    assert written
    for path in written:
        if path.name.startswith("ball"):
            assert psnr(iio.imread(path) / 255, sample("ball")) > 35


def test_the_command_reference_is_that_of_help():
    page = render_commands.PAGE.read_text("utf-8").partition(render_commands.MARK)[2]
    assert page.split() == render_commands.help_sections().split(), "run `make docs`"


def test_the_command_reference_describes_a_shared_option_once_and_keeps_what_differs():
    sections = dict(part.split("\n", 1) for part in render_commands.help_sections().split("## halm ")[1:])
    assert list(sections) == list(halm.commands)
    assert [name for name, text in sections.items() if "--max-pixels N" in text] == ["denoise"]
    for name, command in halm.commands.items():
        own = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        described, inherited = described_and_inherited(sections[name], sections["denoise"])
        assert described | inherited == own, name
        text = sections["denoise"] + sections[name]
        for _, default in render_commands.descriptions(command).values():
            assert "".join(default.split()) in "".join(text.split()), name


def described_and_inherited(section, denoise):
    """The flags that a reader finds in a command's section, and those for which it refers to `halm denoise`."""
    described, of_denoise = (set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) for text in (section, denoise))
    sentence = "".join(re.findall(r"^It also takes.*", section, re.MULTILINE))
    named = set(re.findall(r"--[\w-]+", sentence))
    return described, of_denoise - named if "except" in sentence else named


def test_the_changelog_starts_with_this_version():
    assert re.findall(r"^## (\d.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[0] == __version__


def test_every_key_and_column_is_in_the_manual(here):
    found = report("denoise", SAMPLES / "ball_noisy.png", "out.png")
    for page, names in (("commands", [*found, *found["parameters"], *Record._fields]), ("pipelines", COLUMNS)):
        text = (ROOT / f"docs/{page}.md").read_text("utf-8")
        assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
