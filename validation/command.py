"""The command line of the validation, and the table that it prints."""

import argparse
import inspect
import io
import multiprocessing
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import redirect_stdout
from pathlib import Path

import muphys
from validation.trial import Check, Skipped, Trial

FAILED, SKIPPED = 1, 2  # exit statuses; a check that did not run has not held


def _title(check: Check) -> str:
    return (inspect.getdoc(check) or "").partition("\n")[0]


def _parse(names: Sequence[str], arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m validation", description="Compare results with theory and experiment.")
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the checks to run (default: all)")
    add("--list", action="store_true", help="name the checks, and run none")
    add("--jobs", type=int, default=1, metavar="N", help="run so many checks side by side (default: 1)")
    add("--threads", type=int, metavar="N", help="of each check (default: every core, or one with --jobs)")
    add("--shared", type=Path, default=Path("../shared"), metavar="DIR", help="cases and data (default: %(default)s)")
    add("--out", type=Path, default=Path("results/validation"), metavar="DIR", help="default: %(default)s")
    options = parser.parse_intermixed_args(arguments)
    for name in options.names:
        if name not in names:
            parser.error(f"there is no check {name}. The checks are {', '.join(names)}.")
    if options.jobs < 1:
        parser.error("--jobs must be 1 or more.")
    if options.jobs > 1 and options.threads is None:
        options.threads = 1
    return options


def _outcome(check: Check, trial: Trial) -> str:
    """Print each measurement as it comes, and keep the table beside the pictures."""
    trial.folder.mkdir(parents=True, exist_ok=True)
    lines, verdicts = [], set()
    try:
        for measurement in check(trial):
            print(measurement, flush=True)
            lines.append(str(measurement))
            verdicts.add(measurement.holds)
    except Skipped as reason:
        print(f"  skipped: {reason}")
        return "failed" if False in verdicts else "skipped"
    except (muphys.InputError, muphys.RunError, OSError) as error:
        lines.append(f"  FAILED: {error}")
        print(lines[-1])
        verdicts.add(False)
    except Exception:  # a fault in one check must not end hours of others
        lines.append(f"  FAILED: {traceback.format_exc()}")
        print(lines[-1])
        verdicts.add(False)
    (trial.folder / "table.txt").write_text("\n".join([*lines, ""]), encoding="utf-8")
    print(f"  results and pictures: {trial.folder}")
    return "passed" if True in verdicts and False not in verdicts else "failed"


def _run(check: Check, trial: Trial) -> str:
    warnings.simplefilter("ignore", muphys.DoubtfulResult)  # a trial prints each warning itself
    print(f"{trial.folder.name}: {_title(check)}", flush=True)
    start = time.perf_counter()
    outcome = _outcome(check, trial)
    print(f"  {outcome} in {time.perf_counter() - start:.0f} s\n", flush=True)
    return outcome


def _run_silently(check: Check, trial: Trial) -> tuple[str, str]:
    """Return the outcome, and what the check would have printed."""
    with redirect_stdout(io.StringIO()) as text:
        return _run(check, trial), text.getvalue()


def _side_by_side(work: Mapping[str, tuple[Check, Trial]], jobs: int) -> Iterator[tuple[str, str]]:
    """Run each check in a process of its own, and print its table when it ends. Yield its name and outcome."""
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        names = {pool.submit(_run_silently, *each): name for name, each in work.items()}
        for done in as_completed(names):
            outcome, text = done.result()
            print(text, end="", flush=True)
            yield names[done], outcome


def main(checks: Mapping[str, Check], arguments: Sequence[str] | None = None, longest: Sequence[str] = ()) -> int:
    """Side by side, the checks named in `longest` start first, so that no core waits for one of them at the end."""
    options = _parse(list(checks), arguments)
    if options.list:
        print("\n".join(f"{name:<{max(map(len, checks))}}  {_title(check)}" for name, check in checks.items()))
        return 0
    names = options.names or checks
    out, shared = (
        options.out.absolute(),
        options.shared.absolute(),
    )  # a path within a case starts from the case's folder
    work = {name: (checks[name], Trial(out / name, shared, options.threads)) for name in names}
    if options.jobs == 1:
        found = {name: _run(*each) for name, each in work.items()}
    else:
        found = dict(_side_by_side({name: work[name] for name in longest if name in work} | work, options.jobs))
    for outcome in dict.fromkeys(found[name] for name in work):
        print(f"{outcome}: {', '.join(name for name in work if found[name] == outcome)}")
    if "failed" in found.values():
        return FAILED
    return SKIPPED if "skipped" in found.values() else 0
