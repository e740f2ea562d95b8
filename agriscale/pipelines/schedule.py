"""One scheduled repricing: a dated run, and a guarded pointer to the latest."""

from datetime import UTC, datetime
from itertools import count

from agriscale.data.run_folder import SUMMARY, RunFolder
from agriscale.data.storage import Place
from agriscale.data.stored_run import DATED, POINTER, latest_name, open_run, point_to
from agriscale.engine.cluster import Engine
from agriscale.engine.events import log_event
from agriscale.errors import InputError, RunError
from agriscale.pipelines import running
from agriscale.pipelines.job_file import Job
from agriscale.pipelines.reprice.compare import premium_move


def run_scheduled(job: Job, out: str, engine: Engine, max_move: float | None, accept: bool) -> str:
    """With `accept`, the pointer moves however far the premiums did."""
    root, inputs = Place.at(out, job.output.storage_options), running.Inputs(job)

    def is_current(name: str) -> bool:
        return (root / name / SUMMARY).read_json().get("fingerprint") == inputs.fingerprint

    with RunFolder(root, (), job.input_paths(), inputs.fingerprint) as folder:
        if (root / SUMMARY).exists():
            raise InputError(f"{root} holds a single run. Choose another folder for dated runs.")
        latest, lines = latest_name(root), []
        if latest and is_current(latest):
            log_event("unchanged", "No input changed.", run=latest)
            return f"Nothing to do: no input has changed since {root / latest}"
        guarding = latest and not accept and max_move is not None
        if guarding and not (root / str(latest) / SUMMARY).exists():
            raise InputError(
                f"{root / POINTER} points to {latest}, which is gone, so --max-move has nothing to "
                "compare with. Restore that folder, or add --accept."
            )
        # A run that the guard held back is judged again, and not computed again.
        newer = [n for n in root.names() if DATED.fullmatch(n) and n > (latest or "")]
        if (name := next(filter(is_current, reversed(newer)), None)) is None:
            lines.append(
                str(running.staged(inputs, engine, folder, root / latest if latest else None))
            )
            folder.publish(name := _new_name(root))
        refusal = None
        if latest and guarding and max_move is not None:
            move = premium_move(open_run(root / latest), open_run(root / name))
            log_event(
                "guard",
                f"Premiums moved by {move:.2%}.",
                run=name,
                previous=latest,
                move=min(move, 1e9),
            )
            lines.append(f"Premiums moved by {move:.2%} since {latest}.")
            if move > max_move:
                refusal = RunError(
                    f"Premiums moved by {move:.2%}, more than --max-move {max_move:g} allows, so "
                    f"{POINTER} still points to {latest}. See why with `agriscale compare` on it "
                    f"and {root / name}. To take the new prices, repeat the command with --accept."
                )
        if refusal is None:
            with root.explaining_failures():
                point_to(root, name)
    if refusal:  # raised outside, since the run itself is finished and needs no resuming
        raise refusal
    return "\n".join([*lines, f"The latest run is now {root / name}"])


def _new_name(root: Place) -> str:
    stamp, taken = datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ"), root.names()
    names = (stamp if number == 1 else f"{stamp}-{number}" for number in count(1))
    return next(name for name in names if name not in taken)
