# Adds a worker that has the host's NVIDIA GPUs. The host needs the NVIDIA Container Toolkit.
#   HESSBENCH_EXTRAS=torch docker compose -f docker-compose.yml -f docker-compose.gpu.yml up --build --detach
services:
  gpu-worker:
    extends: {file: docker-compose.yml, service: worker}
    build:
      context: .
      args:
        EXTRAS: "[${HESSBENCH_EXTRAS:?set it to torch, which the jobs on a GPU need}]"
    # Each job on a GPU also takes a slot, so give it at least as many slots as GPUs.
    command: [hessbench, worker, --workers, "${HESSBENCH_GPU_WORKERS:-1}", --ready-file, /tmp/hessbench-ready]
    environment:
      # How many GPUs it offers. By default it offers all that it finds.
      HESSBENCH_GPUS: ${HESSBENCH_GPUS:-}
    deploy:
      # Do not scale it: a second one would offer the same GPUs again.
      replicas: 1
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: all, capabilities: [gpu]}
