#!/usr/bin/env bash
# Run a command beside a real one-node SLURM: unshare -nm one_node_slurm.sh SCRATCH COMMAND...
# The namespaces keep the daemons on a loopback of their own, and /etc/slurm as it was.
set -euo pipefail
scratch=$1
shift
host=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
mkdir -p "$scratch"/{etc,state,spool}
cat >"$scratch/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
SlurmctldLogFile=$scratch/slurmctld.log
SlurmdLogFile=$scratch/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc=$scratch/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
MinJobAge=3600
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
mount --bind "$scratch/etc" /etc/slurm

stop() { for file in "$scratch"/*.pid; do kill "$(cat "$file")" || true; done; }
trap stop EXIT
(umask 077 && head -c 1024 /dev/urandom >"$scratch/munge.key")
munged --force --key-file "$scratch/munge.key" --socket "$scratch/munge.sock" \
    --pid-file "$scratch/munged.pid" --log-file "$scratch/munged.log" --seed-file "$scratch/seed"
slurmctld -c
slurmd
for _ in {1..60}; do
    [ "$(sinfo --noheader --format %t)" = idle ] && break
    sleep 0.5
done
"$@"
