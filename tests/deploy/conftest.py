import pytest

from tests.deploy.tools import SCRIPT, call, environment, write_program


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("authority") / "tls"
    done = call(SCRIPT, "certificates", folder, umask=0)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def idle_dask(tmp_path):
    """An environment in which `dask` and `agriscale` only note their arguments, a word a line.

    The scheduler and the workers then wait, unless STAY is `false`. `agriscale` exits with STATUS.
    """
    write_program(
        tmp_path / "bin" / "dask",
        """
        printf '%s\\n' "$@" > "$NOTES/$1.words"
        env > "$NOTES/$1.env"
        [[ $1 == worker ]] && echo $$ > "$NOTES/worker.pid"
        while (($#)); do
            [[ $1 == --scheduler-file ]] && echo '"address": "tls://127.0.0.1:8786",' > "$2"
            shift
        done
        ${STAY:-true} && exec sleep 60
        """,
    )
    write_program(
        tmp_path / "bin" / "agriscale",
        """
        until [[ -s $NOTES/worker.pid ]]; do sleep 0.02; done
        printf '%s\\n' agriscale "$@" > "$NOTES/agriscale.words"
        echo started
        [[ $STATUS == never ]] && exec sleep 60
        exit "$STATUS"
        """,
    )
    (tmp_path / "tmp").mkdir()
    places = {"NOTES": tmp_path, "TMPDIR": tmp_path / "tmp", "XDG_CACHE_HOME": tmp_path / "cache"}
    return environment(tmp_path / "bin", STATUS="0", **{k: str(v) for k, v in places.items()})
