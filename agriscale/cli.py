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
    job = argparse.ArgumentParser(add_help=False)
    job.add_argument("job", metavar="JOB", help="a job file (TOML)")
    job.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="TABLE.KEY=VALUE",
        help="replace a key of the job file; may be repeated",
    )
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
    for writer in (ingest, run):
        writer.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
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
    from agriscale.pipelines import jobs

    text, path = jobs.template(arguments.kind), Path(arguments.out)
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
    return f"{account}\nWrote {Path(arguments.out, 'panel.zarr')}"


def _run(arguments: argparse.Namespace) -> str:
    from agriscale.pipelines import jobs

    with _engine(arguments) as engine:
        result = jobs.execute(jobs.load_job(arguments.job, arguments.set), arguments.out, engine)
    return (
        f"{result}\nResults are in {arguments.out}; start with {Path(arguments.out, 'report.html')}"
    )
