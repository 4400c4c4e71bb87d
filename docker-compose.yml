# docs/operations.md explains the three secrets, which have no defaults.
# To give a person a token: docker compose exec api hessbench tokens add NAME
name: hessbench

x-hessbench: &hessbench
  build:
    context: .
    args:
      # HESSBENCH_EXTRAS=torch installs PyTorch. Every container needs the same packages.
      EXTRAS: "${HESSBENCH_EXTRAS:+[${HESSBENCH_EXTRAS:-}]}"
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  # Ray keeps data sets in shared memory. Make it larger than the data in use at one time.
  shm_size: ${HESSBENCH_SHM_SIZE:-4gb}

x-node-environment: &node-environment
  HESSBENCH_RAY_ADDRESS: ray-head:6379
  HESSBENCH_RAY_TOKEN: ${HESSBENCH_RAY_TOKEN:?set it to a long random text}

# The service takes an empty variable for an unset one, and keeps its default.
x-limits: &limits
  HESSBENCH_MAX_QUEUED_JOBS: ${HESSBENCH_MAX_QUEUED_JOBS:-}
  HESSBENCH_MAX_SWEEP_JOBS: ${HESSBENCH_MAX_SWEEP_JOBS:-}
  HESSBENCH_MAX_GRAD_EVALS: ${HESSBENCH_MAX_GRAD_EVALS:-}
  HESSBENCH_MAX_JOB_SECONDS: ${HESSBENCH_MAX_JOB_SECONDS:-}
  HESSBENCH_STUCK_SECONDS: ${HESSBENCH_STUCK_SECONDS:-}
  HESSBENCH_NODE_WAIT_SECONDS: ${HESSBENCH_NODE_WAIT_SECONDS:-}
  HESSBENCH_MAX_ROWS: ${HESSBENCH_MAX_ROWS:-}
  HESSBENCH_MAX_STREAMS: ${HESSBENCH_MAX_STREAMS:-}
  HESSBENCH_CHECKPOINT_SECONDS: ${HESSBENCH_CHECKPOINT_SECONDS:-}
  HESSBENCH_MAX_CHECKPOINT_BYTES: ${HESSBENCH_MAX_CHECKPOINT_BYTES:-}
  HESSBENCH_MAX_UPLOAD_BYTES: ${HESSBENCH_MAX_UPLOAD_BYTES:-}
  HESSBENCH_MAX_UNPACKED_BYTES: ${HESSBENCH_MAX_UNPACKED_BYTES:-}
  HESSBENCH_MAX_UNPACK_RATIO: ${HESSBENCH_MAX_UNPACK_RATIO:-}
  HESSBENCH_MAX_DATA_BYTES: ${HESSBENCH_MAX_DATA_BYTES:-}
  HESSBENCH_MAX_LINE_BYTES: ${HESSBENCH_MAX_LINE_BYTES:-}
  HESSBENCH_MAX_FEATURES: ${HESSBENCH_MAX_FEATURES:-}
  HESSBENCH_MAX_COLUMNS: ${HESSBENCH_MAX_COLUMNS:-}
  HESSBENCH_MAX_CATEGORIES: ${HESSBENCH_MAX_CATEGORIES:-}
  HESSBENCH_MAX_SPEC_BYTES: ${HESSBENCH_MAX_SPEC_BYTES:-}
  HESSBENCH_MAX_SPEC_DEPTH: ${HESSBENCH_MAX_SPEC_DEPTH:-}

x-node-health: &node-health
  test: [CMD, test, -e, /tmp/hessbench-ready]
  interval: 5s
  start_period: 60s

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: hessbench
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    volumes: [postgres:/var/lib/postgresql/data]
    networks: [store]
    healthcheck:
      test: [CMD, pg_isready, --host, postgres, --username, hessbench]
      interval: 5s
      start_period: 60s

  ray-head:
    <<: *hessbench
    command: [hessbench, worker, --head, --workers, "0", --ready-file, /tmp/hessbench-ready]
    environment: *node-environment
    networks: [ray]
    healthcheck: *node-health

  worker:
    <<: *hessbench
    command: [hessbench, worker, --workers, "${HESSBENCH_WORKERS:-1}", --ready-file, /tmp/hessbench-ready]
    environment:
      <<: *node-environment
      # The bytes that each one offers to its jobs. All of them see the whole host's memory.
      HESSBENCH_WORKER_MEMORY: ${HESSBENCH_WORKER_MEMORY:-4000000000}
    deploy:
      replicas: 2
    volumes: [kernels:/cache]
    networks: [ray]
    depends_on:
      ray-head: {condition: service_healthy}
    healthcheck: *node-health

  api:
    <<: *hessbench
    command: [hessbench, serve, --host, 0.0.0.0]
    environment:
      <<: [*node-environment, *limits]
      HESSBENCH_ACCEPT_CODE: ${HESSBENCH_ACCEPT_CODE:-}
      # The whole folder is one plug-in, unless HESSBENCH_PLUGIN lists paths in it: /plugins/a.py:/plugins/b.py.
      HESSBENCH_PLUGIN: ${HESSBENCH_PLUGIN:-${HESSBENCH_PLUGIN_DIR:+/plugins}}
      HESSBENCH_TOKEN: ${HESSBENCH_TOKEN:?set it to a long random text}
      HESSBENCH_READ_TOKEN: ${HESSBENCH_READ_TOKEN:-}
      HESSBENCH_DATABASE: postgresql://hessbench@postgres/hessbench
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    ports: ["${HESSBENCH_PUBLISH:-8000}:8000"]
    volumes:
      - api:/data
      # A folder of the host, such as ./plugins. Workers need no mount: a plug-in's source travels with each job.
      - ${HESSBENCH_PLUGIN_DIR:-no-plugins}:/plugins:ro
    networks: [default, ray, store]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 5s
      start_period: 60s

# Workers reach neither the database nor the outside.
networks:
  ray: {internal: true}
  store: {internal: true}

volumes:
  api:
  kernels:
  no-plugins:
  postgres:
