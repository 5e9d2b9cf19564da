"""One run across two network namespaces that the test makes, joined by a virtual cable and nothing else."""

import json
import os
from contextlib import ExitStack

import pytest
from support import commands
from support.runs import assert_same_statistics
from support.slurm import until

import sepfeti

pytestmark = pytest.mark.system

ADDRESSES = ("10.77.0.1", "10.77.0.2")  # they exist only inside the two namespaces
TCP_ONLY = {"MPIR_CVAR_NOLOCAL": 1, "UCX_TLS": "tcp", "UCX_NET_DEVICES": "cable", "FI_PROVIDER": "tcp"}


def ip(words):
    return commands.run(["ip", *words.split()]).stdout


@pytest.fixture
def hosts():
    names = [f"sepfeti-{os.getpid()}-{side}" for side in "ab"]
    with ExitStack() as stack:
        for name in names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for name, address in zip(names, ADDRESSES):
            ip(f"-n {name} address add {address}/24 dev cable")
            ip(f"-n {name} link set cable up")
            ip(f"-n {name} link set lo up")
        # The kernel reports the carrier up to a second late, and MPICH passes over a link without one.
        until(lambda: all("state UP" in ip(f"-n {name} link show cable") for name in names), timeout=10)
        yield names


def test_a_run_across_two_hosts_over_tcp(plate, uninterrupted, hosts):
    # MPICH's mpiexec calls this as it would ssh: options, the host, then a command line.
    remote_shell = plate.with_name("enter")
    remote_shell.write_text(
        f"#!/bin/bash\nwhile [[ $1 == -* ]]; do shift; done\n[[ $1 == {ADDRESSES[0]} ]] && host={hosts[0]} "
        f'|| host={hosts[1]}\nshift\nexec ip netns exec "$host" bash -c "$*"\n'
    )
    remote_shell.chmod(0o755)
    placement = ["-hosts", f"{ADDRESSES[0]}:1,{ADDRESSES[1]}:2", "-iface", "cable", "-localhost", ADDRESSES[0]]
    launcher = [*commands.mpiexec(3), *placement, "-launcher", "ssh", "-launcher-exec", remote_shell]
    commands.run(["ip", "netns", "exec", hosts[0], *launcher, commands.SEPFETI, "run", plate], env=TCP_ONLY, timeout=60)

    assert_same_statistics("plate.h5", uninterrupted)
    coordinator = sepfeti.load("plate.h5").profile["processes"][0]
    (cable,) = json.loads(ip(f"-n {hosts[0]} -json -statistics link show cable"))
    assert cable["stats64"]["rx"]["bytes"] > coordinator["bytes_received"] > 100_000
