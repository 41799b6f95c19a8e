"""Putting the page together. Every piece of text passes through `_tag` or `_table`, which escape it."""

import base64
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, Protocol

from muphys.arrays import Array, Rows
from muphys.case.units import show
from muphys.errors import InputError
from muphys.output import folder, means, tables, verdict
from muphys.output.report.plots import plots, read_measured
from muphys.output.report.scene import scene

HERE = Path(__file__).parent
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
ENDINGS = {
    "finished": "The run finished",
    "unsettled": "The run did not settle. It gave up",
    "interrupted": "The run was stopped",
    "failed": "The run failed",
    "running": "The run has not ended. It was last seen",
}


class Reportable(Protocol):
    """What the page reads of a result."""

    folder: Path
    summary: dict[str, Any]
    sets: list[str]

    @property
    def series(self) -> dict[str, Array]: ...

    def times(self, name: str) -> Array: ...


def _tag(name: str, text: object, kind: str = "") -> str:
    return f'<{name} class="{kind}">{escape(str(text))}</{name}>'


def _table(rows: Iterable[Sequence[object]]) -> str:
    cells = ("".join(_tag("td", cell, "doubt" if cell == "doubtful" else "") for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{each}</tr>' for each in cells)}</table>"


def _image(title: str, png: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<figure><img alt="{escape(title)}" src="{source}">{_tag("figcaption", title)}</figure>'


def _check(check: Mapping[str, Any]) -> list[str]:
    outcome = (verdict.GOOD, "") if verdict.holds(check) else (verdict.DOUBTFUL, check["advice"])
    return [check["name"], *verdict.figures(check), *outcome]


def _trust(summary: Mapping[str, Any]) -> Iterator[str]:
    ending = f"{ENDINGS[summary['status']]} at t = {show(summary['time'], 's')}, after {summary['steps']:,} steps."
    if summary["verdict"]:
        ending += f" The verdict is {summary['verdict']}."
    yield _tag("p", ending, "" if (summary["status"], summary["verdict"]) == ("finished", verdict.GOOD) else "doubt")
    if statistics := summary.get("statistics"):
        yield _tag("p", means.in_words(statistics)) + _table(means.table(statistics))
    yield _table(map(_check, summary["checks"]))
    tabled = verdict.failures(summary["checks"])
    yield from (_tag("p", warning, "warning") for warning in summary["warnings"] if warning not in tabled)


def _view(result: Reportable, points: Mapping[str, Rows]) -> Iterator[str]:
    framed = (name for name in result.sets if len(result.times(name)))
    found = (scene(name, result.folder / folder.frames_file(name), points.get(name)) for name in framed)
    if scenes := [each for each in found if each]:
        data = json.dumps(scenes).replace("<", "\\u003c")
        yield _tag("h2", "In three dimensions") + (HERE / "view.html").read_text(encoding="utf-8")
        yield f'<script id="scenes" type="application/json">{data}</script>'
        yield f"<script>{(HERE / 'view.js').read_text(encoding='utf-8')}</script>"


def _timings(summary: Mapping[str, Any]) -> Iterator[str]:
    seconds, rates = summary["seconds"], summary["updates_per_second"]
    parts = {"set-up": seconds["setup"], "compiling": seconds["compile"], **summary["stages"]}
    yield _table((name, show(spent, "s")) for name, spent in (parts | {"writing": seconds["output"]}).items() if spent)
    workers = f"{summary['ranks']} rank(s) of {summary['threads']} thread(s), on {summary['device']}"
    speed = ", ".join(f"{rate / 1e6:.3g} million of {name}" for name, rate in rates.items())
    yield _tag("p", f"{workers}. Updates a second: {speed}. Peak memory: {show(summary['peak_memory_bytes'], 'B')}.")


def _body(result: Reportable, measured: Sequence[str], points: Mapping[str, Rows]) -> Iterator[str]:
    summary = result.summary
    overlays = read_measured(measured, result.series)
    yield _tag("h1", summary["name"])
    yield from _trust(summary)
    if errors := summary.get("errors"):
        values = means.last_values(summary, result.series)
        yield _tag("h2", "The answer, with its estimated error") + _table((name, values[name]) for name in errors)
    for name, table in summary.get("tables", {}).items():
        yield _tag("h2", name) + (_table(tables.in_words(table)) if table else _tag("p", "There are none."))
    drawn = [name.removesuffix(".png") for name in summary.get("extracts", ()) if name.endswith(".png")]
    for name in (*result.sets, *summary["figures"], *drawn):
        if (path := result.folder / Path(folder.picture_file(name)).name).is_file():
            yield _image(name, path.read_bytes())
    yield from _view(result, points)
    yield _tag("h2", "The series, in SI") + '<div class="plots">'
    yield from (_image(*plot) for plot in plots(result.series, overlays))
    yield "</div>" + _tag("h2", "The case") + _table(summary["facts"].items())
    case = (result.folder / folder.CASE).read_text(encoding="utf-8", errors="replace")
    yield f"<details>{_tag('summary', folder.CASE)}{_tag('pre', case)}</details>"
    yield _tag("h2", "Where the time went")
    yield from _timings(summary)
    yield _tag("h2", "Versions, and the SHA-256 of each input")
    yield _table([*summary["versions"].items(), *summary["inputs"].items()])


def page(result: Reportable, measured: Sequence[str] = (), points: Mapping[str, Rows] | None = None) -> str:
    """`points` has those of some lattices, which then need not be read."""
    try:
        body = "\n".join(_body(result, measured, points or {}))
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{result.folder}: the result is damaged ({error!r}). Run the case again.") from None
    return (
        f'{folder.REPORT_START}\n<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">\n'
        f"{_tag('title', result.summary['name'])}<style>{(HERE / 'page.css').read_text(encoding='utf-8')}</style>\n"
        f"<body>\n{body}\n</body></html>\n"
    )


def write(result: Reportable, measured: Sequence[str] = (), points: Mapping[str, Rows] | None = None) -> Path:
    path = result.folder / folder.REPORT
    if (path.exists() or path.is_symlink()) and not folder.has_report(result.folder):
        raise InputError(f"{path}: muphys did not write this file, and will not replace it. Move it away.")
    folder.write_whole(path, page(result, measured, points))
    return path
