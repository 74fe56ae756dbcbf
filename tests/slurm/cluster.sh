#!/usr/bin/env bash
# Usage: cluster.sh COMMAND...
# Runs COMMAND beside a one-node Slurm, as root. Both live in a network namespace that has only loopback,
# so nothing listens on the machine's own network. The daemons are stopped by process id.
set -euo pipefail

if [ -z "${QKDCORE_SLURM_NAMESPACE:-}" ]; then
    QKDCORE_SLURM_NAMESPACE=1 exec unshare --net --uts bash "$0" "$@"
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # without an address besides 127.0.0.1, Slurm resolves no name at all

state=$(mktemp -d /tmp/qkdcore-slurm.XXXXXX)  # short, as it holds sockets
chmod 755 "$state"
mkdir "$state/bin" "$state/controller" "$state/node"
export SLURM_CONF=$state/slurm.conf
daemons=()

stop() {
    if [ "${#daemons[@]}" -eq 3 ]; then
        timeout 10 scancel --user root || true
        for _ in $(seq 40); do
            [ -n "$(timeout 2 squeue --noheader)" ] || break
            sleep 0.5
        done
    fi
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    rm -rf "$state"
}
trap stop EXIT

start() {
    "$@" >>"$state/daemons.log" 2>&1 &
    daemons=("$!" "${daemons[@]}")
}

await() {
    for _ in $(seq 120); do
        "$@" && return
        sleep 0.25
    done
    cat "$state/daemons.log" >&2
    echo "Slurm did not start." >&2
    exit 1
}

node_is_idle() { [ "$(timeout 2 sinfo --noheader --format %T 2>/dev/null)" = idle ]; }

cat >"$SLURM_CONF" <<CONF
ClusterName=qkdcore
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=3600
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000
PartitionName=test Nodes=localhost Default=YES State=UP
CONF

# Snakemake's jobstep plugin drops SLURM_CONF before it calls srun.
printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v srun)" >"$state/bin/srun"
chmod +x "$state/bin/srun"
export PATH=$state/bin:$PATH:/usr/sbin

(umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
start munged --foreground --force --socket "$state/munge.socket" --key-file "$state/munge.key" \
    --pid-file "$state/munged.pid" --seed-file "$state/munged.seed"
await test -S "$state/munge.socket"
start slurmctld -D
start slurmd -D -N localhost
await node_is_idle

"$@"
