"""Everything that a reader is invited to run, run in an empty folder."""

import math
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"(-?\d[\d,]*\.?\d*(?:e[-+]\d+)?)(?: ± ([\d.]+))?")
SCRIPTS = sorted(set(ROOT.glob("analysis/*.py")) - {ROOT / "analysis/replication.py"})
# What a quick run cannot estimate, or has no Monte Carlo error for. A match is cut from its row.
UNCHECKED = {
    "adam_marcet_nicolini": r".*(, estimate:|: W \|).*",
    "berner_feri_plott": r"\d+\.\d, (?=[\d.]+ ±)",  # medians
    "calibration": r".*(Learning rate from|fitted to Full).*|\(unfitted.*?(?= \|)",
    "grazzini": r"(?<=%) of \d+|[\d,]+ runs near \d+",
}
# How many rows differ from their paper. The page's notes explain each.
KNOWN_MISSES = {
    "adam_marcet_nicolini": 5,
    "bossaerts_plott_zame": 1,
    "grazzini": 5,
    "hansen_heaton_luttmer": 4,
    "toda_walsh": 13,
}


def name(path):
    return path.relative_to(ROOT).as_posix()


def run(folder, *arguments):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def as_python(language, block):
    """A block as Python. A block that starts with "# NAME.toml" or "# NAME.py" is saved so."""
    if language == "sh":
        return f"__import__('subprocess').run(['bash', '-ec', {block!r}], check=True)\n"
    named = re.match(r"# (\S+\.(?:toml|py))\n", block)
    saving = f"__import__('pathlib').Path({named[1]!r}).write_text({block!r})\n" if named else ""
    return saving + (block if language == "python" else "")


def script_of(page):
    return "".join(as_python(*block) for block in FENCE.findall(page.read_text(encoding="utf-8")))


@pytest.mark.examples
@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=name)
def test_page(page, tmp_path):
    (tmp_path / "page.py").write_text(script_of(page), encoding="utf-8")
    run(tmp_path, "page.py")


@pytest.mark.examples
@pytest.mark.parametrize("script", sorted(ROOT.glob("scenarios/*.py")), ids=name)
def test_scenario_script(script, tmp_path):
    assert run(tmp_path, script)


@pytest.mark.examples
@pytest.mark.parametrize("file", sorted(ROOT.glob("scenarios/*.toml")), ids=name)
def test_scenario_file(file, tmp_path):
    assert "period" in run(tmp_path, "-m", "cda", "run", file)


def published(script):
    page = (ROOT / "docs/replication.md").read_text(encoding="utf-8")
    return page.split(f"<!-- {script.name} -->")[1].split("<!-- end of")[0]


def figures(section, unchecked="$^"):
    """By row, our figures as (value, error). Of further tables, the rows that give errors."""
    found, seen = {}, Counter()
    main = section[section.index("| figure |") :].split("\n\n")[0].splitlines()[2:]
    for line in re.findall(r"^\| .*", section, re.MULTILINE):
        if (line in main or "±" in line) and (kept := re.sub(unchecked, "", line)):
            label, *cells = kept[2:].split(" | ")
            seen[label] += 1
            ours = cells[1] if line in main else " ".join(cells)
            found[label, seen[label]] = FIGURE.findall(ours)
    return found


def last_digit(text):
    return 1e-9 if "e" in text else 10.0 ** -len(text.partition(".")[2])


def agrees(quick, full, fewer):
    """Within rounding and four errors. A few runs often understate their own error, so it is at
    least the full run's, scaled up to their number."""
    (value, own), (target, error) = quick, full
    allowed = 1.001 * max(last_digit(value), last_digit(target))
    if error:
        allowed += 4 * max(float(own), math.sqrt(fewer) * (float(error) + last_digit(error) / 2))
    return abs(float(value.replace(",", "")) - float(target.replace(",", ""))) <= allowed


@pytest.mark.parametrize(
    ("quick", "full", "expected"),
    [
        (("12.0", "0.0"), ("10.0", "0.1"), True),
        (("13.5", "0.5"), ("10.0", "0.1"), False),
        (("13.5", "1.0"), ("10.0", "0.1"), True),
        (("nan", "nan"), ("10.0", "0.1"), False),
        (("0.642", ""), ("0.643", ""), True),
        (("0.641", ""), ("0.643", ""), False),
    ],
)
def test_the_comparison_of_figures(quick, full, expected):
    assert agrees(quick, full, fewer=25) == expected


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_the_published_figures_still_match_the_papers(script):
    assert published(script).count("| not reproduced |") <= KNOWN_MISSES.get(script.stem, 0)


@pytest.mark.examples
@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_a_quick_replication_gives_the_published_figures(script, tmp_path, real_data):
    printed = run(tmp_path, script, "--quick", "--jobs", "1", "--data", real_data)
    fewer = int(re.search(r"up to (\d+) times fewer", printed)[1])
    unchecked = UNCHECKED.get(script.stem, "$^")
    quick, full = figures(printed, unchecked), figures(published(script), unchecked)
    if script.stem == "calibration":  # a quick run fits ZI-C alone
        full = {row: full[row] for row in full if not row[0].startswith(("ZIP", "GD", "AA"))}
    assert any(full.values())
    assert quick.keys() == full.keys()
    missed = [
        f"{row[0]}: {quick[row]}, but the page has {full[row]}"
        for row in full
        if len(quick[row]) != len(full[row])
        or not all(agrees(*pair, fewer) for pair in zip(quick[row], full[row], strict=True))
    ]
    assert not missed, "\n".join(missed)


@pytest.mark.examples
@pytest.mark.parametrize("notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=name)
def test_notebook(notebook, tmp_path):
    import nbclient
    import nbformat

    stored = nbformat.read(notebook, as_version=4)
    assert any(cell.get("outputs") for cell in stored.cells), "it must read without being run"
    nbclient.execute(stored, cwd=tmp_path, timeout=600)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
