#!/bin/bash
#SBATCH --job-name=trslds
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --no-kill
#
# The service and a Ray cluster in one allocation. With trslds's environment active:
#     sbatch --mem=32G deploy/slurm.sh FOLDER
# The memory is not set above, since Slurm would then refuse --mem-per-cpu.
# FOLDER must be shared by the nodes. Submit again with the same one, and unfinished jobs go on.
set -euo pipefail
umask 077

home=$(realpath -m "${1:?give a folder that all nodes share}")
head=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
head_address=$(python -c "import socket, sys; print(socket.gethostbyname(sys.argv[1]))" "$head")
# Ports that follow from the job's number, so that two jobs on one node seldom meet.
ray_port=$((20000 + SLURM_JOB_ID % 5000 * 2))
port=${TRSLDS_PORT:-$((ray_port + 1))}

mkdir -p "$home/ray"
chmod go= "$home"
RAY_AUTH_TOKEN=$(python -c "import secrets; print(secrets.token_hex(32))")
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL="" OPENBLAS_NUM_THREADS=1

node=(--block --num-gpus=0 --object-store-memory=100000000
    --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)
# Ray opens its own folder to everyone, so that lies inside one that the umask closes.
temporary=/tmp/ray-$SLURM_JOB_ID

# Ray would count the whole machine, not the allocation.
cpus=${SLURM_CPUS_PER_TASK:-$SLURM_CPUS_ON_NODE}
share=("--num-cpus=$cpus")
# Slurm gives one of these or neither. With --mem=0 the job has all of each node's memory, as Ray supposes.
mebibytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
reserved=2048 # for Ray and the service
if ((mebibytes > reserved)); then
    share+=("--memory=$(((mebibytes - reserved) * 1048576))")
elif ((mebibytes > 0)); then
    echo "Each node has $mebibytes MiB, and Ray and the service need $reserved: raise --mem or --mem-per-cpu." >&2
    exit 2
fi

# Without this file in its HOME, a head asks cloud metadata addresses who hosts it.
echo "{}" >"$home/ray/ray_bootstrap_config.yaml"
PYTHONUSERBASE=$(python -c "import site; print(site.getuserbase())") HOME=$home/ray \
    ray start --head "--node-ip-address=$head_address" "--port=$ray_port" --num-cpus=0 --include-dashboard=false \
    "--temp-dir=$temporary/head" "${node[@]}" &
head_process=$!
until (: <"/dev/tcp/$head/$ray_port") 2>/dev/null; do
    kill -0 "$head_process"
    sleep 1
done

# To outlive a node, the job needs --no-kill above, and this step needs its own.
srun --no-kill --kill-on-bad-exit=0 "--cpus-per-task=$cpus" \
    ray start "--address=$head:$ray_port" "--temp-dir=$temporary/node" "${share[@]}" "${node[@]}" &

echo "The service will be at http://$head:$port, and its token is in $home/token"
env -u TRSLDS_TOKEN trslds serve "--home=$home" --host=0.0.0.0 "--port=$port" "--ray-address=$head:$ray_port" &
service=$!

# A minute before the time limit the service stops, and its chains commit while Ray is still up.
trap 'kill "$service"' TERM
# The signal cuts the first wait short. When this script ends, Slurm ends Ray.
wait "$service" || wait "$service"
