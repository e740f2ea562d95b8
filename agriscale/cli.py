"""The command line: arguments in, exit status out. Heavy imports wait until a command runs."""

import argparse
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from agriscale import __version__
from agriscale.engine.events import log_event, log_problem, showing_events
from agriscale.errors import InputError, RunError
from agriscale.pipelines import DEFAULT_KIND, KINDS
from agriscale.report.text import printable

if TYPE_CHECKING:
    from agriscale.engine.cluster import Engine


def main(argv: Sequence[str] | None = None) -> int:
    """0 when done, 2 for a bad job file or input, 1 for anything else."""
    arguments = _parser().parse_args(argv)
    with showing_events(as_json=arguments.log == "json"), _stopping_on_sigterm():
        try:
            text = printable(arguments.command(arguments))
        except (InputError, RunError, OSError) as error:
            log_problem("error", printable(str(error)))
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            log_problem("error", "interrupted. The same command resumes a run.")
            return 1
        except Exception:
            log_problem("error", f"an unexpected failure.\n{traceback.format_exc().rstrip()}")
            return 1
        log_event("done", text)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
    return 0


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """A service manager's request to stop unwinds as Ctrl-C does."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            restore.callback(signal.signal, signal.SIGTERM, earlier)
        yield


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="agriscale",
        description="Design and price weather-index crop insurance.",
        epilog="New here? Run `agriscale demo`, then `agriscale init` for a job of your own.",
    )
    parser.add_argument("--version", action="version", version=f"agriscale {__version__}")
    parser.set_defaults(log="text", set=[])
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    kind = argparse.ArgumentParser(add_help=False)
    kind.add_argument(
        "kind", nargs="?", choices=KINDS, default=DEFAULT_KIND, help="the kind of job"
    )
    override = argparse.ArgumentParser(add_help=False)
    override.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="replace a key of the job file; may be repeated",
    )
    job = argparse.ArgumentParser(add_help=False, parents=[override])
    job.add_argument("job", metavar="JOB", help="a job file (TOML)")
    cluster = argparse.ArgumentParser(add_help=False)
    place = cluster.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=_positive, metavar="N", help="local workers (default: one for each core)"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    cluster.add_argument(
        "--tls", metavar="DIR", help="holds ca.pem, client.pem and client.key for the scheduler"
    )
    cluster.add_argument(
        "--wait",
        type=_not_negative,
        default=60,
        metavar="SECONDS",
        help="how long the cluster may have no workers (default: %(default)s)",
    )
    cluster.add_argument(
        "--log", choices=("text", "json"), default="text", help="json: JSON lines on standard error"
    )

    def add(name: str, about: str, *parents: argparse.ArgumentParser) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, parents=parents)

    demo = add("demo", "make synthetic inputs and run a job on them", kind, cluster)
    demo.add_argument("--out", default="demo", metavar="DIR", help="default: %(default)s")
    demo.set_defaults(command=_demo)
    init = add("init", "write a commented job file", kind)
    init.add_argument(
        "--out", default="job.toml", metavar="FILE", help="default: %(default)s; - prints it"
    )
    init.set_defaults(command=_init)
    add("check", "say how a job's inputs are understood", job, cluster).set_defaults(command=_check)
    ingest = add("ingest", "write a job's inputs as DIR/panel.zarr", job, cluster)
    ingest.set_defaults(command=_ingest)
    run = add("run", "run a job", job, cluster)
    run.set_defaults(command=_run)
    schedule = add(
        "schedule", "run a job into a dated folder, unless nothing has changed", job, cluster
    )
    schedule.add_argument(
        "--max-move",
        type=_not_negative,
        metavar="SHARE",
        help="fail, and leave the pointer, if premiums move more than this; 0.1 is 10%%",
    )
    schedule.add_argument(
        "--accept", action="store_true", help="move the pointer however far premiums moved"
    )
    schedule.set_defaults(command=_schedule)
    for writer in (ingest, run, schedule):
        writer.add_argument(
            "--out", required=True, metavar="DIR", help="a folder or URL to write to"
        )

    settle = add(
        "settle", "say what a run's contracts pay on a season's weather", override, cluster
    )
    settle.add_argument("run", metavar="DIR", help="a run, or a folder of dated runs")
    settle.add_argument(
        "--weather",
        required=True,
        action="append",
        metavar="FILE",
        help="once for each source of the job",
    )
    settle.add_argument(
        "--year",
        required=True,
        type=_positive,
        metavar="Y",
        help="the year in which the season ends",
    )
    settle.set_defaults(command=_settle)
    compare = add("compare", "say whose premiums moved between two runs, and why")
    compare.add_argument("old", metavar="OLD", help="a run, or a folder of dated runs")
    compare.add_argument("new", metavar="NEW", help="likewise")
    compare.set_defaults(command=_compare)
    for writer in (settle, compare):
        writer.add_argument("--out", required=True, metavar="FILE.csv", help="the table to write")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


def _not_negative(text: str) -> float:
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a number from 0, not {text!r}")


def _engine(arguments: argparse.Namespace) -> "Engine":
    from agriscale.engine.cluster import Engine

    if arguments.tls and not arguments.scheduler:
        raise InputError("--tls is for a cluster that runs already. Add --scheduler, or drop it.")
    return Engine(
        scheduler=arguments.scheduler,
        tls=arguments.tls,
        workers=arguments.workers,
        processes=True,
        wait=arguments.wait,
        progress=arguments.log == "text",
    )


def _demo(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines import jobs

    arguments.job, arguments.set = jobs.write_demo(arguments.kind, arguments.out), []
    return _run(arguments)


def _init(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines.kinds import template

    text, path = template(arguments.kind), Path(arguments.out)
    if arguments.out == "-":
        return text.rstrip()
    if path.exists():
        raise InputError(f"{path} exists already. Name another file with --out.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return f"Wrote {path}. Point it at your files, then try `agriscale check` on it."


def _check(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines import jobs

    with _engine(arguments) as engine:
        return jobs.check(jobs.load_job(arguments.job, arguments.set), engine)


def _ingest(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines import jobs

    with _engine(arguments) as engine:
        account = jobs.ingest(jobs.load_job(arguments.job, arguments.set), arguments.out, engine)
    return f"{account}\nWrote {_shown(arguments.out)}/panel.zarr"


def _run(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines import jobs

    with _engine(arguments) as engine:
        result = jobs.execute(jobs.load_job(arguments.job, arguments.set), arguments.out, engine)
    out = _shown(arguments.out)
    study = f"\nThe study's variants are in {out}/study.csv" if result.job.study else ""
    return f"{result}{study}\nResults are in {out}; start with {out}/report.html"


def _schedule(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines.jobs import load_job
    from agriscale.pipelines.schedule import run_scheduled

    job = load_job(arguments.job, arguments.set)
    with _engine(arguments) as engine:
        return run_scheduled(job, arguments.out, engine, arguments.max_move, arguments.accept)


def _settle(arguments: argparse.Namespace) -> str:
    from agriscale.data import stored_run
    from agriscale.pipelines.reprice.settle import settle

    run = stored_run.open_run(arguments.run)
    with _engine(arguments) as engine:
        settled = settle(run, arguments.weather, arguments.year, arguments.set, engine)
    stored_run.write_table(settled.table, arguments.out, [run], arguments.weather)
    return f"{settled.text}\nWrote {_shown(arguments.out)}"


def _compare(arguments: argparse.Namespace) -> str:
    from agriscale.data import stored_run
    from agriscale.pipelines.reprice.compare import compare, describe

    old, new = stored_run.open_run(arguments.old), stored_run.open_run(arguments.new)
    table = compare(old, new)
    stored_run.write_table(table, arguments.out, [old, new])
    return f"{describe(table, old, new)}\nWrote {_shown(arguments.out)}"


def _shown(path: str) -> str:
    from agriscale.data.files import without_secrets

    return without_secrets(path).rstrip("/")
