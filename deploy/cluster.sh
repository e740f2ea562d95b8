#!/usr/bin/env bash
# A Dask cluster for agriscale that admits only the holders of its certificates.
set -euo pipefail

readonly LOOPBACK=127.0.0.1
readonly ROLES=(scheduler worker client)
readonly STOP_SECONDS=20

usage() {
    cat <<'END'
Start a Dask cluster that requires TLS. It stays in the foreground; Ctrl-C or SIGTERM stops it.

  cluster.sh start DIR [--workers N] [--host HOST] [--port PORT]
      A scheduler and workers on this machine. Makes the certificates if DIR is absent or empty.
  cluster.sh run [--workers N] -- agriscale COMMAND...
      A cluster on loopback, with certificates of its own, for the length of one command.
  cluster.sh certificates DIR [--days DAYS]
      Only make the certificates: ca.pem, and ROLE.pem and ROLE.key for each role.
  cluster.sh scheduler DIR [--host HOST] [--port PORT] [-- DASK_OPTION...]
      Only the scheduler.
  cluster.sh worker DIR --scheduler tls://HOST:PORT [--workers N] [--host HOST] [-- DASK_OPTION...]
      Only workers.

Defaults: a worker for each core, 365 days, and a scheduler at 127.0.0.1:8786. Port 0 takes a
free one. Workers of a scheduler elsewhere listen on every interface, unless given a host.
END
}

say() { printf 'cluster.sh: %s\n' "$*" >&2; }
refuse() { say "$@"; exit 2; }
need() { command -v "$1" >/dev/null || refuse "$1 is not on PATH. $2"; }
is_vacant() { [[ ! -e $1 || (-d $1 && -z $(ls -A "$1")) ]]; }

# Certificates

request() {
    local name=$1
    shift
    openssl req -config "$scratch/openssl.cnf" -subj "/CN=agriscale $name" -nodes \
        -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout "$scratch/$name.key" "$@"
}

sign_all() {
    local role
    request authority -x509 -extensions authority -days "$days" -out "$scratch/ca.pem" || return
    for role in "${ROLES[@]}"; do
        request "$role" -out "$scratch/$role.csr" || return
        openssl x509 -req -in "$scratch/$role.csr" -out "$scratch/$role.pem" -days "$days" \
            -CA "$scratch/ca.pem" -CAkey "$scratch/authority.key" \
            -set_serial "0x$(openssl rand -hex 16)" \
            -extfile "$scratch/openssl.cnf" -extensions "$role" || return
    done
}

make_certificates() (
    need openssl "Install it."
    is_vacant "$tls" || refuse "$tls is not an empty folder. Name a new one for new certificates."
    umask 077
    # Dask checks no host names, so only its stated use keeps a client from posing as a scheduler.
    cat >"$scratch/openssl.cnf" <<'END'
[req]
distinguished_name = subject
[subject]
[authority]
basicConstraints = critical, CA:true, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[scheduler]
basicConstraints = critical, CA:false
extendedKeyUsage = serverAuth, clientAuth
[worker]
basicConstraints = critical, CA:false
extendedKeyUsage = serverAuth, clientAuth
[client]
basicConstraints = critical, CA:false
extendedKeyUsage = clientAuth
END
    if ! sign_all 2>"$scratch/openssl.log"; then
        say "openssl failed: $(<"$scratch/openssl.log")"
        exit 1
    fi
    rm "$scratch/authority.key" # so that nobody can add a holder later
    mkdir -p "$tls"
    mv "$scratch"/*.pem "$scratch"/*.key "$tls"
)

check_certificates() {
    local role=$1 file cure="Make new ones with: cluster.sh certificates NEW_DIR"
    need openssl "Install it."
    for file in ca.pem "$role.pem" "$role.key"; do
        [[ -r $tls/$file ]] || refuse "$tls/$file is missing or cannot be read. $cure"
    done
    [[ -z $(find -L "$tls/$role.key" -perm -004) ]] ||
        refuse "Every user can read $tls/$role.key. Give it mode 600, or replace the certificates."
    openssl verify -CAfile "$tls/ca.pem" "$tls/$role.pem" &>/dev/null ||
        refuse "$tls/$role.pem has expired, or does not belong to $tls/ca.pem. $cure"
    openssl x509 -in "$tls/$role.pem" -noout -checkend $((30 * 86400)) >/dev/null ||
        say "$tls/$role.pem expires within 30 days. $cure"
}

# Processes

launch() {
    local tether=()
    # Where Linux offers it, the children end even if this script is killed outright.
    if setpriv --pdeathsig TERM true 2>/dev/null; then tether=(setpriv --pdeathsig TERM); fi
    set -m # a process group of its own, so that Ctrl-C stops the parts in order
    ${tether[@]+"${tether[@]}"} "$@" </dev/null &
    children+=($!)
    set +m
}

launch_dask() {
    local role=$1
    shift
    need dask "Activate the environment in which agriscale is installed."
    check_certificates "$role"
    launch env DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True \
        DASK_TEMPORARY_DIRECTORY="${DASK_TEMPORARY_DIRECTORY:-$scratch}" \
        DASK_LOGGING__DISTRIBUTED="${DASK_LOGGING__DISTRIBUTED:-$log_level}" \
        dask "$role" --protocol tls \
        --tls-ca-file "$tls/ca.pem" --tls-cert "$tls/$role.pem" --tls-key "$tls/$role.key" "$@"
}

launch_scheduler() {
    launch_dask scheduler --host "${host:-$LOOPBACK}" --port "$port" \
        --dashboard-address "$LOOPBACK:$dashboard_port" --scheduler-file "$scratch/address" "$@"
    until address=$(grep -so 'tls://[^"]*:[0-9]*"' "$scratch/address"); do
        if ! kill -0 "${children[0]}" 2>/dev/null; then
            say "The scheduler did not start. Is ${host:-$LOOPBACK} port $port free on this machine?"
            exit 1
        fi
        sleep 0.1
    done
    address=${address%\"}
}

launch_workers() {
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1
    export NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR:-${XDG_CACHE_HOME:-${HOME:-$scratch}/.cache}/agriscale}
    if ! mkdir -p "$NUMBA_CACHE_DIR" 2>/dev/null || [[ ! -w $NUMBA_CACHE_DIR ]]; then
        say "$NUMBA_CACHE_DIR cannot be written, so the kernels are compiled anew at each start."
        NUMBA_CACHE_DIR=$scratch
    fi
    # Given no host, a worker listens on every interface, wherever its scheduler is.
    if [[ $address =~ ^tls://(127\.|localhost:) ]]; then host=${host:-$LOOPBACK}; fi
    launch_dask worker "$address" --nworkers="$workers" --nthreads 1 --death-timeout 60 \
        ${host:+--host "$host"} --no-dashboard --dashboard-address "$LOOPBACK:0" "$@"
}

# Returns when any child ends, and names it in `ended`.
watch() {
    while sleep 0.1; do
        for ended in "${children[@]}"; do
            kill -0 "$ended" 2>/dev/null || return 0
        done
    done
}

# The last to start is the first to stop: the command, the workers, the scheduler.
stop() {
    local n child deadline
    trap '' INT TERM HUP
    for ((n = ${#children[@]} - 1; n >= 0; n--)); do
        child=${children[n]} deadline=$((SECONDS + STOP_SECONDS))
        kill -TERM "$child" || true
        while kill -0 "$child" && ((SECONDS < deadline)); do sleep 0.05; done
        kill -KILL -- "-$child" || true
        wait "$child" || true
    done 2>/dev/null
    rm -rf "$scratch"
}

# The command line

mode=${1:-} tls='' host='' address='' port=8786 dashboard_port=8787 days=365 log_level=info
workers=-1 # Dask's way to say one for each core, within a container's limit
case $mode in
    start) options='--workers --host --port' ;;
    run) options='--workers --' ;;
    certificates) options='--days' ;;
    scheduler) options='--host --port --' ;;
    worker) options='--scheduler --workers --host --' ;;
    -h | --help) usage; exit ;;
    *) usage >&2; exit 2 ;;
esac
shift
if [[ $mode != run ]]; then
    [[ ${1:--} != -* ]] || refuse "Name the folder of certificates: cluster.sh $mode DIR"
    tls=$1
    shift
fi
while (($#)); do
    [[ " $options " == *" $1 "* ]] || refuse "$mode does not take $1. See cluster.sh --help."
    if [[ $1 == -- ]]; then shift; break; fi
    [[ -n ${2:-} ]] || refuse "$1 needs a value."
    case $1 in
        --workers | --days) [[ $2 =~ ^[1-9][0-9]*$ ]] || refuse "$1 takes a whole number from 1." ;;
        --port) [[ $2 =~ ^(0|[1-9][0-9]{0,4})$ && $2 -lt 65536 ]] || refuse "$1 takes 0 to 65535." ;;
    esac
    case $1 in
        --workers) workers=$2 ;;
        --days) days=$2 ;;
        --port) port=$2 ;;
        --host) host=$2 ;;
        --scheduler) address=$2 ;;
    esac
    shift 2
done
[[ $mode != worker || $address == tls://* ]] || refuse "worker needs --scheduler tls://HOST:PORT."
[[ $mode != run || $# -gt 0 ]] || refuse "run needs a command: cluster.sh run -- agriscale run ..."

children=()
scratch=$(mktemp -d "${TMPDIR:-/tmp}/agriscale.XXXXXXXX")
trap stop EXIT
trap 'exit 0' INT TERM HUP

case $mode in
    certificates)
        make_certificates
        say "Made certificates in $tls, valid for $days days."
        exit
        ;;
    scheduler) launch_scheduler "$@" ;;
    worker) launch_workers "$@" ;;
    start)
        log_level=warning
        if is_vacant "$tls"; then make_certificates; fi
        launch_scheduler
        launch_workers
        printf -- '--scheduler %s --tls %q\n' "$address" "$tls"
        say "Give agriscale the options above. Ctrl-C stops the cluster."
        ;;
    run)
        trap 'exit 1' INT TERM HUP # an interrupted run is not a finished one
        need "$1" "Activate the environment in which agriscale is installed."
        tls=$scratch/tls port=0 dashboard_port=0 log_level=error
        make_certificates
        launch_scheduler --no-dashboard
        launch_workers
        launch "$@" --scheduler "$address" --tls "$tls"
        ;;
esac

watch
if [[ $mode == run && $ended == "${children[2]}" ]]; then
    wait "$ended" || exit
else
    say "A part of the cluster ended by itself, so the rest is stopped."
    exit 1
fi
