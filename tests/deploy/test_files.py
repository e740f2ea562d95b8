"""The systemd units, the Dockerfile and the Kubernetes manifests, against their checkers."""

import configparser
import re
import shlex
import shutil
import sys
import tomllib
from importlib import import_module

import kubernetes_validate
import pytest
import yaml

from tests.deploy import tools
from tests.deploy.tools import DEPLOY, ROOT, SCRIPT, broken, call, parse_agriscale

UNITS = {path.name: path.read_text() for path in (DEPLOY / "systemd").iterdir()}
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
MANIFESTS = "---\n".join(path.read_text() for path in sorted((DEPLOY / "kubernetes").iterdir()))
OBJECTS = list(yaml.safe_load_all(MANIFESTS))
TEMPLATES = [
    item["spec"].get("jobTemplate", item)["spec"]["template"]
    for item in OBJECTS
    if item["kind"] in ("Deployment", "CronJob")
]
PODS = {template["metadata"]["labels"]["role"]: template["spec"] for template in TEMPLATES}


def named(kind):
    return {item["metadata"]["name"]: item for item in OBJECTS if item["kind"] == kind}


def command_of(role):
    [container] = PODS[role]["containers"]
    return [*container["command"], *container.get("args", [])]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units_and_rejects_broken_copies(tmp_path):
    def complaints(units):
        for name, text in units.items():
            (tmp_path / name).write_text(text.replace("/opt/agriscale/bin/", f"{DEPLOY}/"))
        done = call("systemd-analyze", "verify", *(tmp_path / name for name in units))
        # It only warns of an unknown key, and it also speaks of the machine's own units.
        return [line for line in done.stderr.splitlines() if done.returncode or "agriscale" in line]

    assert complaints(UNITS) == []
    for name, old, new in (
        ("agriscale.service", "ProtectHome", "ProtectHouse"),
        ("agriscale.timer", "03:00:00", "25:00:00"),
    ):
        assert new in "".join(complaints(UNITS | {name: broken(UNITS[name], old, new)}))


def test_the_service_schedules_a_run_on_a_tls_cluster(idle_dask, tmp_path):
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(UNITS["agriscale.service"].replace("\\\n", ""))
    service = unit["Service"]
    assert call(SCRIPT, *shlex.split(service["ExecStart"])[1:], env=idle_dask).returncode == 0
    arguments = parse_agriscale((tmp_path / "agriscale.words").read_text().splitlines())
    assert arguments.scheduler.startswith("tls://")
    assert arguments.out.startswith(f"/var/lib/{service['StateDirectory']}/")
    assert f"NUMBA_CACHE_DIR=/var/cache/{service['CacheDirectory']}\n" in UNITS["agriscale.service"]
    assert service["User"] != "root"


@pytest.mark.skipif(sys.platform != "linux", reason="hadolint is installed only on Linux")
def test_hadolint_passes_the_dockerfile_and_rejects_a_broken_copy():
    done = call("hadolint", "-", input=DOCKERFILE)
    assert (done.returncode, done.stdout) == (0, "")
    done = call("hadolint", "-", input=broken(DOCKERFILE, "USER 10001:10001", "USER root"))
    assert (done.returncode, "DL3002" in done.stdout) == (1, True)


def test_the_image_gets_what_it_copies_and_nothing_else():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {name for line in copies for name in line.split()}
    rules = [rule for rule in (ROOT / ".dockerignore").read_text().splitlines() if rule[0] != "#"]
    assert rules[0] == "*"
    assert copied == {rule[1:] for rule in rules if rule[0] == "!"}
    assert all((ROOT / name).exists() for name in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert re.search(r'"\.\[(\w+)\]"', DOCKERFILE)[1] in project["optional-dependencies"]
    assert all(f"{name}=1" in DOCKERFILE for name in tools.THREADS)
    assert "NUMBA_CACHE_DIR=/tmp/" in DOCKERFILE
    with pytest.raises(SystemExit, match="0"):  # the help
        parse_agriscale(yaml.safe_load(DOCKERFILE.split("\nCMD ")[1]))


@pytest.mark.parametrize("version", ["1.30", kubernetes_validate.latest_version()])
def test_the_manifests_meet_the_strict_schemas_and_broken_copies_do_not(version):
    def validate(text):
        for item in yaml.safe_load_all(text):
            kubernetes_validate.validate(item, version, strict=True)

    validate(MANIFESTS)
    for old, new in (("readOnlyRootFilesystem", "readOnlyRoot"), ("Limit: 5", "Limit: five")):
        with pytest.raises(kubernetes_validate.ValidationError):
            validate(broken(MANIFESTS, old, new))


@pytest.mark.parametrize("role", ["scheduler", "worker", "client"])
def test_a_pod_is_not_root_and_holds_only_its_own_key(role):
    pod = PODS[role]
    [container] = pod["containers"]
    assert pod["securityContext"]["runAsNonRoot"]
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE
    assert f"--tag {container['image']} " in DOCKERFILE
    assert container["securityContext"]["allowPrivilegeEscalation"] is False
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in container["volumeMounts"]}
    assert "emptyDir" in mounts["/tmp"]
    secret = mounts["/tls"]["secret"]
    assert secret["defaultMode"] == 0o440
    assert {item["path"] for item in secret["items"]} == {"ca.pem", f"{role}.pem", f"{role}.key"}


def test_only_the_clusters_own_pods_may_reach_it():
    policies = {name: item["spec"] for name, item in named("NetworkPolicy").items()}
    assert policies["deny-all"] == {"podSelector": {}, "policyTypes": ["Ingress", "Egress"]}
    [rule] = [rule for policy in policies.values() for rule in policy.get("ingress", [])]
    [peer] = rule["from"]
    assert list(peer) == ["podSelector"]
    labels = peer["podSelector"]["matchLabels"]
    assert labels
    assert all(labels.items() <= pod["metadata"]["labels"].items() for pod in TEMPLATES)


def test_the_cronjob_and_the_workers_name_the_schedulers_service():
    [(name, service)] = named("Service").items()
    address = f"tls://{name}:{service['spec']['ports'][0]['port']}"
    arguments = parse_agriscale(command_of("client"))
    assert (arguments.scheduler, str(arguments.tls)) == (address, "/tls")
    assert address in command_of("worker")
    assert (
        service["spec"]["selector"] == named("Deployment")[name]["spec"]["selector"]["matchLabels"]
    )


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_the_pods_commands_become_options_that_dask_takes(role, certificates, idle_dask, tmp_path):
    here = {
        "cluster.sh": SCRIPT,
        "/tls": certificates,
        "$(POD_IP)": "127.0.0.2",
        "tls://agriscale-scheduler:8786": "tls://127.0.0.1:8786",
    }
    call(*(here.get(word, word) for word in command_of(role)), env=idle_dask | {"STAY": "false"})
    words = (tmp_path / f"{role}.words").read_text().splitlines()[1:]
    given = import_module(f"distributed.cli.dask_{role}").main.make_context(role, words).params
    assert (given["protocol"], given["host"]) == ("tls", "127.0.0.2")
    assert given["dashboard_address"].startswith("127.0.0.1:")
    if role == "scheduler":
        probe = PODS[role]["containers"][0]["readinessProbe"]["exec"]["command"][-1]
        assert f"//{given['dashboard_address']}/health" in probe


def test_the_commands_in_the_manual_and_in_the_usage_are_real():
    text = (ROOT / "docs" / "deploy.md").read_text() + (DEPLOY / "slurm.py").read_text()
    pattern = r"(?:^|-- |agriscale:[\d.]+ )(agriscale (?:run|schedule) [^\n\"]*)"
    commands = re.findall(pattern, re.sub(r"\\\n *", "", text), re.MULTILINE)
    assert len(commands) >= 5
    for command in commands:
        parse_agriscale(shlex.split(command, comments=True))


@pytest.mark.parametrize("wrong", ["--max-moves=0.2", "--max=0.2", "--log=yaml"])
def test_a_broken_command_line_is_rejected(wrong):
    with pytest.raises(SystemExit):
        parse_agriscale([*command_of("client"), wrong])
