"""Run one agriscale command on workers that SLURM starts, over TLS.

    python deploy/slurm.py --tls ~/tls --jobs 4 -- agriscale run job.toml --out runs/today

The scheduler lives in this process. The jobs are cancelled when the command ends.
"""

import argparse
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from dask_jobqueue.slurm import SLURMJob
from distributed import Security, Status

from agriscale import cli

ROLES = ("scheduler", "worker", "client")
LOOPBACK_HTTP = "127.0.0.1:0"
PROLOGUE = [
    "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1",
    'scratch=$(mktemp -d "${TMPDIR:-/tmp}/agriscale.XXXXXXXX") || exit',
    "trap 'rm -rf \"$scratch\"' EXIT",
    # On the node's own disk unless told otherwise: homes are often read-only or slow there.
    '[[ -d ${NUMBA_CACHE_DIR:-} && -w $NUMBA_CACHE_DIR ]] || export NUMBA_CACHE_DIR="$scratch"',
]


class Job(SLURMJob):
    """Keeps sbatch's refusal, which Dask would only log."""

    refusal: RuntimeError | None = None

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            self.refusal, self.status = error, Status.running

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed  # Dask asserts this of a job that is still referred to


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status is that of the agriscale command."""
    options = parse(argv)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the jobs are cancelled
    try:
        with make_cluster(options) as cluster:
            if options.dry_run:
                print(cluster.job_script())
                return 0
            cluster.scale(jobs=options.jobs)
            cluster.sync(_submitted, cluster)
            place = ["--scheduler", cluster.scheduler_address, "--tls", str(options.tls)]
            return cli.main([*options.command[1:], *place, "--wait", str(options.wait)])
    except KeyboardInterrupt:
        print("slurm.py: interrupted.", file=sys.stderr)
    except (OSError, RuntimeError, ValueError) as error:
        print(f"slurm.py: the cluster did not start. {str(error).strip()}", file=sys.stderr)
    return 1


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--tls", required=True, type=_certificates, metavar="DIR", help="on a disk that nodes see")
    add("--jobs", type=_positive, default=1, help="SLURM jobs (default: %(default)s)")
    add("--cores", type=_positive, default=8, help="workers in a job (default: %(default)s)")
    add("--memory", default="16GB", help="of a job (default: %(default)s)")
    add("--walltime", default="04:00:00", help="of a job (default: %(default)s)")
    add("--queue", help="the partition")
    add("--account", help="the account to charge")
    add("--interface", help="the network interface of scheduler and workers, such as ib0")
    add("--wait", type=_positive, default=3600, help="seconds to queue (default: %(default)s)")
    add("--dry-run", action="store_true", help="print the job script, and submit nothing")
    add("command", nargs="*", metavar="-- agriscale COMMAND")
    options = parser.parse_args(argv)
    if not options.dry_run and options.command[:1] != ["agriscale"]:
        parser.error("end with the command to run: -- agriscale run JOB --out DIR")
    return options


def make_cluster(options: argparse.Namespace) -> SLURMCluster:
    """A scheduler with no jobs yet. What is not set here comes from Dask's `jobqueue.slurm`."""
    security = Security(
        require_encryption=True,
        tls_ca_file=str(options.tls / "ca.pem"),
        **{f"tls_{role}_cert": str(options.tls / f"{role}.pem") for role in ROLES},
        **{f"tls_{role}_key": str(options.tls / f"{role}.key") for role in ROLES},
    )
    site = dask.config.get("jobqueue.slurm")
    return SLURMCluster(
        job_cls=Job,
        job_name="agriscale",
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        protocol="tls://",
        security=security,
        python=shlex.quote(sys.executable),
        local_directory=site.get("local-directory") or '"$scratch"',
        job_script_prologue=[*(site.get("job-script-prologue") or []), *PROLOGUE],
        worker_extra_args=[
            *(site.get("worker-extra-args") or []),
            *("--no-dashboard", "--dashboard-address", LOOPBACK_HTTP),
        ],
        scheduler_options={
            **(site.get("scheduler-options") or {}),
            "dashboard": False,
            "dashboard_address": LOOPBACK_HTTP,
        },
    )


async def _submitted(cluster: SLURMCluster) -> None:
    """Wait for sbatch, so that a refused job is an error now, and not a wait for workers."""
    await cluster
    for job in cluster.workers.values():
        if job.refusal:
            raise job.refusal


def _certificates(text: str) -> Path:
    folder = Path(text).expanduser().resolve()
    if shlex.quote(str(folder)) != str(folder):  # dask-jobqueue writes it unquoted into a script
        raise argparse.ArgumentTypeError(f"move {folder} to a path without spaces or shell signs")
    keys = [folder / f"{role}.key" for role in ROLES]
    for file in (folder / "ca.pem", *keys, *(key.with_suffix(".pem") for key in keys)):
        if not file.is_file():
            raise argparse.ArgumentTypeError(
                f"{file} is missing; make the folder with `cluster.sh certificates DIR`"
            )
        if file in keys and file.stat().st_mode & 0o004:
            raise argparse.ArgumentTypeError(f"every user can read {file}; give it mode 600")
    return folder


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
