"""The commands and their flags. Each imports what it needs when it runs, so that help is quick."""

import atexit
import gc
import re
import shlex
import sys
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from muphys.console import say, warn
from muphys.errors import MORE_MEMORY, DoubtfulResult, InputError, RunError, memory_in_words

BAD_INPUT, FAILED, DOUBTFUL, INTERRUPTED = 2, 3, 4, 130

_style: dict[str, Any] = {"no_args_is_help": True, "add_completion": False, "rich_markup_mode": None}
app = typer.Typer(
    help="Fast, reproducible multiphysics on irregular domains.", pretty_exceptions_enable=False, **_style
)
plugin_app = typer.Typer(help="For plugin authors.", **_style)
app.add_typer(plugin_app, name="plugin")

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or the name of a shipped example.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, by its dotted key.")
]
Threads = Annotated[int | None, typer.Option(metavar="N", help="For each rank. The default is its part of the cores.")]
DeviceName = Annotated[
    str, typer.Option("--device", metavar="cpu|cuda|python", help="What the kernels run on; python is to debug.")
]
Labels = Annotated[
    list[str] | None, typer.Option("--label", metavar="N|NAME", help="The vessel's label or segment in an image.")
]
Kind = Annotated[str | None, typer.Option(metavar="vessel|solid|terrain", help="The default is judged by the shape.")]
Level = Annotated[float | None, typer.Option(metavar="X", help="The value at the wall, in an image of shades.")]
RankCount = Annotated[int | None, typer.Option(metavar="N", help="Start N processes under MPI.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what an earlier command wrote there.")]
Continue = Annotated[bool, typer.Option("--continue", help="Resume if there is a checkpoint, or else start.")]
Timeline = Annotated[bool, typer.Option("--timeline", help="Write every stage, message and wait.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit 4 if the verdict is doubtful.")]


def _say(words: object, stream: TextIO) -> None:
    """Of processes that were launched together, one speaks, and none ends before it has."""
    from muphys.parallel.mpi_startup import UNKNOWN, join, launched

    rank, size = launched()
    if rank == 0:
        say(words, stream)
    try:
        join().allreduce(0)
    except InputError:
        if (rank, size) == (1, UNKNOWN):  # the first process cannot tell that it is not alone
            say(words, stream)


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        _say(interrupt if interrupt.args else "Stopped before the first step.", sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def _changes(assignments: list[str] | None) -> dict[str, Any]:
    changes = {}
    for assignment in assignments or ():
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, such as --set domain.spacing=0.1.")
        changes[key] = _value(text)
    return changes


def _varied(assignments: list[str] | None) -> dict[str, list[Any]]:
    """Values are parted by commas, but for those within brackets or quotes."""
    varied: dict[str, list[Any]] = {}
    for assignment in assignments or ():
        key, _, text = (part.strip() for part in assignment.partition("="))
        parts = [""]
        depth = 0
        for piece in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
            depth += (piece in "[{") - (piece in "]}")
            if piece == "," and not depth:
                parts.append("")
            else:
                parts[-1] += piece
        if not (key and all(part.strip() for part in parts)):
            raise InputError(f"--vary {assignment}: write it as KEY=A,B,C, such as --vary domain.spacing=0.2,0.1.")
        if key in varied:
            raise InputError(f"--vary {key}: it is given twice. Put all its values in one list.")
        varied[key] = [_value(part) for part in parts]
        if len({isinstance(value, str) for value in varied[key]}) > 1 and any(
            re.match(r"\s*[-+.\d]+\s*[^\s\d.eE_+-]", x) for x in parts
        ):
            raise InputError(f"--vary {assignment}: only some of the values have a unit. Give one to each, or to none.")
    return varied


@app.command()
def run(
    case: CaseName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The default is results/NAME.")] = None,
    ranks: RankCount = None,
    threads: Threads = None,
    device: DeviceName = "cpu",
    changes: Changes = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    go_on: Continue = False,
    timeline: Timeline = False,
    strict: Strict = False,
) -> None:
    """Run a case."""
    import muphys
    from muphys.cli.closing import closing_words

    options: dict[str, Any] = {"ranks": ranks, "threads": threads, "overwrite": overwrite}
    options["resume"] = "auto" if go_on else resume
    with _interruptible():
        result = muphys.run(
            case, out, changes=_changes(changes), device=device, progress=True, timeline=timeline, **options
        )
    _say(closing_words(result), sys.stdout)
    if strict and result.summary["verdict"] != "good":
        raise typer.Exit(DOUBTFUL)


@app.command()
def study(
    case: CaseName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The default is results/NAME-study.")] = None,
    spacings: Annotated[list[str] | None, typer.Option("--spacing", metavar="X", help="Give it three times.")] = None,
    ranks: RankCount = None,
    threads: Threads = None,
    device: DeviceName = "cpu",
    changes: Changes = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run a case at three spacings, and estimate the error of each figure."""
    from muphys.case.loading import load_case
    from muphys.cli.study import study

    given = [_changes([f"spacing={text}"])["spacing"] for text in spacings or ()]
    options = {"ranks": ranks, "threads": threads, "device": device}
    with _interruptible():
        words = study(load_case(case, _changes(changes)), out, given, overwrite, resume, **options)
    _say(words, sys.stdout)


@app.command()
def sweep(
    case: CaseName,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="A setting and its values; repeatable.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The default is results/NAME-sweep.")] = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Runs at once. The default fills the cores.")] = None,
    task: Annotated[int | None, typer.Option(metavar="N", help="Make only this run, as in a job array.")] = None,
    ranks: RankCount = None,
    threads: Threads = None,
    device: DeviceName = "cpu",
    changes: Changes = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    go_on: Continue = False,
    timeline: Timeline = False,
    strict: Strict = False,
) -> None:
    """Run a case for each combination of some values, and make a table. The same command goes on after a stop."""
    import muphys

    if overwrite and (resume or go_on):
        raise InputError("--resume and --continue go on with a sweep, and --overwrite replaces it. Give only one.")
    options: dict[str, Any] = {"jobs": jobs, "task": task, "ranks": ranks, "threads": threads, "device": device}
    with _interruptible():
        rows = muphys.sweep(
            case,
            _varied(vary),
            out,
            changes=_changes(changes),
            overwrite=overwrite,
            progress=True,
            timeline=timeline,
            **options,
        )
    if failed := sum(row["status"] == "failed" for row in rows):
        raise RunError(f"{failed} of {len(rows)} run(s) failed.")
    if strict and any(row["verdict"] != "good" for row in rows):
        raise typer.Exit(DOUBTFUL)


@app.command()
def plan(
    case: CaseName,
    threads: Threads = None,
    device: DeviceName = "cpu",
    changes: Changes = None,
    ranks: Annotated[
        list[int] | None, typer.Option(metavar="N", max=1 << 24, help="Predict how N ranks would fare; repeatable.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", min=1e-3, max=1e6, help="Of a rank, in cores like these. Without it, one core here."),
    ] = None,
    latency: Annotated[float, typer.Option(metavar="US", min=0, max=1e6, help="Of the network, in microseconds.")] = 2,
    bandwidth: Annotated[float, typer.Option(metavar="GB/S", min=1e-3, max=1e6, help="Of each rank.")] = 10,
) -> None:
    """Validate a case, and print its sizes, time step and stages. Nothing is written."""
    from muphys.case.loading import load_case
    from muphys.output.console import overview
    from muphys.output.extracts.making import planned
    from muphys.parallel.devices import device_for
    from muphys.parallel.mpi_startup import own_threads
    from muphys.schedule.performance_model import Cluster
    from muphys.schedule.plan import make_plan

    loaded = load_case(case, _changes(changes))
    made = make_plan(loaded, device_for(loaded, threads, name=device, runs=False))
    planned(made)
    lines = overview.sizes(made) + overview.stages(made)
    cluster = Cluster(speed or 1, 1e-6 * latency, 1e9 * bandwidth) if device == "cpu" else None
    with closing(made.device):
        cores = 0 if speed else own_threads(made.ranks)
        say("\n".join(lines + (overview.ranks(made, ranks, cluster, cores) if ranks else [])))
    if device == "cuda":
        say("\n".join(overview.cuda_kernels(made)))
    for warning in made.domain.warnings:
        warn(warning)


@app.command()
def bench(
    cases: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help="The default is each plugin's.")
    ] = None,
    threads: Threads = None,
    changes: Changes = None,
) -> None:
    """Time whole steps, beside this machine's memory bandwidth and peak arithmetic. Nothing is written."""
    from muphys.cli.bench import bench

    for line in bench(cases or [], _changes(changes), threads):
        say(line)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A surface, a volume mesh, a mask, a terrain, or a project's folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    picture: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw the numbered openings.")] = None,
    labels: Labels = None,
    level: Level = None,
    kind: Kind = None,
) -> None:
    """Show the size and the openings of a geometry, in the file's own unit."""
    from muphys.cli.inspection import inspect_file

    say(inspect_file(file, as_json, picture, labels or [], level, kind))


@app.command()
def new(
    source: Annotated[str, typer.Argument(metavar="EXAMPLE|GEOMETRY", help="An example, or what inspect takes.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The default is NAME.toml, here.")] = None,
    overwrite: Overwrite = False,
    labels: Labels = None,
    level: Level = None,
    kind: Kind = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="The file's, such as cm. The default is a guess.")
    ] = None,
) -> None:
    """Write a commented case file to start from."""
    from muphys.cli.starting import Hints, write_starter

    say(write_starter(source, out, overwrite, Hints(labels or [], level, kind, unit)))


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="A")], second: Annotated[Path, typer.Argument(metavar="B")]
) -> None:
    """Print the largest difference in each field of two results. Exits 0 only for the same bits."""
    from muphys.output.analysis.comparison import differences
    from muphys.output.result import read

    found = differences(read(first), read(second))
    for name, d in found.items():
        words = "same bits" if d.same_bits else d.mismatch or f"differs by up to {d.largest:.3g}"
        say(f"{name:<{max(map(len, found))}}  {words}")
    raise typer.Exit(0 if all(d.same_bits for d in found.values()) else 1)


@app.command()
def report(
    result: Annotated[Path, typer.Argument(metavar="DIR")],
    measured: Annotated[
        list[str] | None, typer.Option(metavar="[COLUMN=]FILE", help="Lay measurements over the series; repeatable.")
    ] = None,
) -> None:
    """Write a result's report.html again."""
    from muphys.output.report import page
    from muphys.output.result import read

    try:
        say(f"Wrote {page.write(read(result), measured or [])}")
    except OSError as error:
        raise InputError(
            f"{result}: cannot write here: {error.strerror}. Copy the result, or free some space."
        ) from None


@app.command()
def animate(
    result: Annotated[Path, typer.Argument(metavar="DIR")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The default is DIR/film.gif.")] = None,
    fields: Annotated[
        list[str] | None, typer.Option("--field", metavar="[SET.]NAME", help="One for each panel; repeatable.")
    ] = None,
    fps: Annotated[float, typer.Option(metavar="N", min=0.1, max=50, help="Frames in a second of film.")] = 12,
    overwrite: Overwrite = False,
) -> None:
    """Write a film of a result's frames."""
    from muphys.output.pictures import film
    from muphys.output.result import read

    say(f"Wrote {film.animate(read(result), out, fields or [], fps, overwrite)}")


@app.command()
def extract(result: Annotated[Path, typer.Argument(metavar="DIR")], changes: Changes = None) -> None:
    """Mesh the surface of a result's particles, or sample their fields, as its [output] and --set ask."""
    from muphys.output.extracts import making
    from muphys.output.result import read

    for path in making.extract(read(result), _changes(changes)):
        say(f"Wrote {path}")


@plugin_app.command("list")
def list_plugins() -> None:
    """List the installed plugins, and any that failed to load."""
    from muphys.plugins import registry

    for plugin in registry().plugins:
        offers = {"examples": plugin.examples, "partitioners": plugin.partitioners, "readers": plugin.readers}
        offers["functions"] = {f"{name} ({kind})": each for (kind, name), each in plugin.functions.items()}
        parts = [f"[{table}]" for table in plugin.physics] + [f"{k}: {', '.join(v)}" for k, v in offers.items() if v]
        say(f"{plugin.name} {plugin.version}  {f'BROKEN: {plugin.failure}' if plugin.failure else '  '.join(parts)}")


@plugin_app.command("new")
def new_plugin(
    folder: Annotated[Path, typer.Argument(metavar="NAME")],
    example: Annotated[
        str | None, typer.Option("--from", metavar="EXAMPLE", help="One of the gallery, such as fisher.")
    ] = None,
) -> None:
    """Write an installable plugin, with an example and a test, into the folder NAME."""
    from muphys.cli.scaffold import write_package

    name = write_package(folder, example)
    place = shlex.quote(str(folder if folder.is_absolute() else f"./{folder}"))
    say(f"Wrote {folder}. Next: pip install -e {place}; muphys plugin check {name}; muphys run {place}/example.toml")


@plugin_app.command("check")
def check_plugin(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An installed plugin, or a .py file.")],
    case: Annotated[Path | None, typer.Option(metavar="FILE", help="The default is the plugin's examples.")] = None,
    steps: Annotated[int, typer.Option(metavar="N", min=2, help="Of each run.")] = 30,
) -> None:
    """Check that a plugin keeps the promises of muphys, and time its stages. Exits 1 if it does not."""
    from muphys.conformance.checking import check

    raise typer.Exit(0 if check(name, case, steps, say).passed else 1)


def main() -> None:
    gc.set_threshold(100_000, 100)  # imports and tracing make many objects, and no garbage worth a search
    atexit.register(gc.freeze)  # nor is it worth one at the exit
    try:
        with (
            warnings.catch_warnings(action="ignore", category=DoubtfulResult),  # the commands print the verdict
            memory_in_words(RunError, f"The memory ran out. {MORE_MEMORY}."),
        ):
            app()
    except (InputError, RunError) as error:
        _say(error, sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
