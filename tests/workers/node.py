"""One node of a test cluster: python node.py PORT FOLDER CPUS MEMORY [HOST HEAD]. The node without CPUs is the head.

`ray start` opens a cluster of several nodes to the network. This starts the same processes on loopback alone, in
the way of `ray.cluster_utils`, but with a process and an environment for each node. In a network
namespace it can be given its own address and the head's.
"""

import signal
import sys

from ray._private.node import Node
from ray._private.parameter import RayParams

port, folder, cpus, memory = int(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
host, head_host = sys.argv[5:] or ["127.0.0.1"] * 2
# The head would otherwise take a quarter of a minute to give a node up.
watchful = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 200}
head = {"gcs_server_port": port, "include_dashboard": False, "_system_config": watchful}
role = {"gcs_address": f"{head_host}:{port}"} if cpus else head
settings = RayParams(
    node_ip_address=host,
    num_cpus=cpus,
    num_gpus=0,
    memory=memory,
    object_store_memory=80 << 20,
    temp_dir=folder,
    min_worker_port=0,
    max_worker_port=0,
    dashboard_agent_listen_port=0,
    include_log_monitor=False,
    **role,
)
node = Node(settings, head=not cpus)
print("the node is up", flush=True)
signal.pause()
