"""Opens the pages in Chromium, on a phone's width and in print, and the LaTeX in KaTeX.

Usage: check.py RISKSHARE [FOLDER]. It needs Debian's chromium and libjs-katex. Given a folder, it
leaves the pages there.
"""

import html
import json
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
KATEX = "/usr/share/javascript/katex/katex.min.js"
PHONE = 360

TERMS = """
[model]
type = "scenarios"
file = "{name}.csv"
groups = "groups.csv"
[rule]
name = "euler:wang"
[[layers]]
name = "own <b>"
per = "member"
limit = 20
paid_by = "member"
[[layers]]
name = "stop loss"
per = "year"
attachment = {attachment}
paid_by = "reinsurer"
premium = 30
[fund]
opening = 100
"""

# A frame gives the page a phone's width, which a window of Chromium cannot have.
PROBE = """
<iframe width="{width}" height="700" srcdoc="{page}"></iframe><pre id="found"></pre>
<script>
document.querySelector("iframe").onload = (event) => {{
  const page = event.target.contentDocument;
  const table = page.querySelector("table");
  const rows = () => [...table.tBodies[0].rows].filter((row) => !row.hidden);
  const found = {{ width: page.documentElement.scrollWidth, rows: rows().length }};
  found.markup = page.querySelectorAll("b").length;
  const search = page.querySelector("input");
  if (search) {{
    table.tHead.querySelector("th:last-child button").click();
    found.sorted = rows().map((row) => Number(row.lastChild.textContent.replaceAll(",", "")));
    search.value = "<B>district 1<";
    search.oninput();
    found.filtered = rows().length;
  }}
  document.getElementById("found").textContent = JSON.stringify(found);
}};
</script>
"""


def run(*words: object, folder: Path) -> str:
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, cwd=folder, check=False
    )
    if done.returncode:
        raise ValueError(done.stderr)
    return done.stdout


def chromium(*words: object, folder: Path) -> str:
    # CI runs as root, where Chromium starts only without its sandbox.
    flags = ["--headless", "--no-sandbox", f"--user-data-dir={folder / 'profile'}"]
    return run("chromium", *flags, *words, folder=folder)


def found_by(markup: str, folder: Path) -> Any:
    probe = folder / "probe.html"
    probe.write_text('<!DOCTYPE html><meta charset="utf-8">' + markup)
    page = chromium("--dump-dom", probe.as_uri(), folder=folder)
    return json.loads(html.unescape(page.split('<pre id="found">')[1].split("</pre>")[0]))


def printed_pages(page: Path) -> int:
    pdf = page.with_suffix(".pdf")
    chromium(f"--print-to-pdf={pdf}", page.as_uri(), folder=page.parent)
    return len(re.findall(rb"/Type /Page\b", pdf.read_bytes()))


def write_pools(members: int, folder: Path) -> None:
    draw = random.Random(members)
    names = [f"<b>district {i}</b>" for i in range(members)]
    for name in ["old", "new"]:
        years = [[draw.expovariate(1 / (20 + i % 50)) for i in range(members)] for _ in range(300)]
        lines = [",".join(names), *(",".join(f"{loss:.2f}" for loss in year) for year in years)]
        (folder / f"{name}.csv").write_text("\n".join(lines))
        (folder / f"{name}.toml").write_text(TERMS.format(name=name, attachment=32 * members))
    labels = (f"{name},{['north', 'south'][i % 2]}" for i, name in enumerate(names))
    (folder / "groups.csv").write_text("\n".join(["member,region", *labels]))


def of_pages(riskshare: Path, members: int, folder: Path) -> Iterator[str]:
    write_pools(members, folder)
    line = [riskshare, "report", "new.toml", "--level", 0.8, "--since", "old.toml"]
    board, statement = folder / f"board-{members}.html", folder / f"statement-{members}.html"
    run(*line, "--output", board, folder=folder)
    run(*line, "--output", statement, "--statement", "<b>district 1</b>", folder=folder)
    for page in [statement, board]:
        found = found_by(PROBE.format(width=PHONE, page=html.escape(page.read_text())), folder)
        if found["width"] > PHONE or found["markup"]:
            yield f"{page.name} is {found['width']} wide, with {found['markup']} names as markup"
    if found["rows"] != members:
        yield f"{board.name} lists {found['rows']} members"
    bills = found.get("sorted", [])
    if members > 12 and (found["filtered"] != 1 or bills != sorted(bills, reverse=True)):
        yield f"{board.name} does not sort and filter"
    if printed_pages(statement) != 1:
        yield f"{statement.name} is not one printed page"
    # A sheet of paper takes fewer than 80 rows.
    if printed_pages(board) < members / 80:
        yield f"{board.name} does not print every member"


def of_latex(riskshare: Path, folder: Path) -> Iterator[str]:
    names = ["Łódź & Straße", 'a_b "c" \\ {d} $5 ~ ^ #%', "an unbroken_name_of_more_than_sixteen"]
    model = 'type = "student-t"\ndof = 4\nmean = [1, 2, 3]\nsd = [1, 2, 2]\ncorrelation = 0.2'
    (folder / "odd.toml").write_text(f"[model]\n{model}\nnames = {json.dumps(names)}")
    lines: list[list[object]] = [
        ["odd.toml", "--rule", "holistic:wang"],
        ["odd.toml", "--rule", "quota", "--caps", "2,inf,9", "--symbols"],
        [EXAMPLES / "countermonotonic.toml", "--rule", "absolute"],
        [EXAMPLES / "lines.toml", "--rule", "euler:exponential"],
        [EXAMPLES / "mutual.toml", "--rule", "weighted:esscher"],
    ]
    pages = [run(riskshare, "formula", "--as=latex", *line, folder=folder) for line in lines]
    script = f"""<pre id="found"></pre><script src="file://{KATEX}"></script><script>
    const failure = (page) => {{
      try {{ katex.renderToString(page, {{ displayMode: true }}); return []; }}
      catch (error) {{ return [error.message]; }}
    }};
    found.textContent = JSON.stringify({json.dumps(pages)}.flatMap(failure));</script>"""
    yield from found_by(script, folder)


if __name__ == "__main__":
    command = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(sys.argv[2] if len(sys.argv) > 2 else scratch).resolve()
        failures = [own for count in [3, 120, 1110] for own in of_pages(command, count, place)]
        failures += of_latex(command, place)
    sys.exit("\n".join(failures) or None)
