#!/usr/bin/env bash
# Usage: run.sh [PYTHON [PYTEST ARGS...]]
# Runs the Slurm tests, as root on Debian. PYTHON must have qkdcore and pytest; it is left as it is.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
python=${1:-python3}
export PATH=$PATH:/usr/sbin

for program in slurmctld slurmd sbatch munged ip; do
    if ! command -v "$program" >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurmctld slurmd slurm-client munge iproute2
        break
    fi
done

# The plugin gets an environment of its own, which sees PYTHON's packages: beside Slurm's client and
# without a cluster, it makes even local runs look for one on the network.
environment=$(mktemp -d)
trap 'rm -rf "$environment"' EXIT
"$python" -m venv --without-pip "$environment"
packages='import sysconfig; print(sysconfig.get_path("purelib"))'
echo "import site; site.addsitedir('$("$python" -c "$packages")')" \
    >"$("$environment/bin/python" -c "$packages")/inherited.pth"
"$environment/bin/python" -m pip install --quiet snakemake-executor-plugin-slurm

bash "$here/cluster.sh" "$environment/bin/python" -m pytest -m slurm "$here" "${@:2}"
