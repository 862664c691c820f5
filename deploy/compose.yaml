# The service, a Ray head, workers and an object store on one machine. From the repository's root:
#     export TRSLDS_TOKEN=$(openssl rand -hex 32) RAY_AUTH_TOKEN=$(openssl rand -hex 32) S3_SECRET=$(openssl rand -hex 32)
#     docker compose -f deploy/compose.yaml up --build
name: trslds

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  shm_size: 256m
  environment: &environment
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a random secret}
    AWS_ENDPOINT_URL: http://objects:7070
    AWS_ACCESS_KEY_ID: trslds
    AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?set it to a random secret}
    AWS_DEFAULT_REGION: us-east-1

services:
  service:
    <<: *node
    command: [trslds, serve, --host=0.0.0.0, --port=8000, "--ray-address=head:6379", "--store=s3://trslds"]
    environment:
      <<: *environment
      TRSLDS_TOKEN: ${TRSLDS_TOKEN:?set it to a random secret}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["home:/var/lib/trslds"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:8000/v1/ready"]
      start_period: 60s
    depends_on:
      head: {condition: service_started}
      bucket: {condition: service_completed_successfully}

  head:
    <<: *node
    command:
      [ray, start, --block, --head, --port=6379, --num-cpus=0, --include-dashboard=false, --object-store-memory=100000000]

  # A worker exits when it has lost its head, and joins the new one when it is restarted.
  worker:
    <<: *node
    command: [ray, start, --block, "--address=head:6379", --object-store-memory=100000000]
    deploy:
      replicas: 2
      resources:
        limits: {cpus: "2", memory: 4G}
    depends_on: [head]

  objects:
    image: versity/versitygw
    command: [--port, ":7070", posix, /data]
    restart: unless-stopped
    environment:
      ROOT_ACCESS_KEY: trslds
      ROOT_SECRET_KEY: ${S3_SECRET:?set it to a random secret}
    volumes: ["objects:/data"]

  bucket:
    <<: *node
    command: [python, -c, "import s3fs; s3 = s3fs.S3FileSystem(); s3.exists('trslds') or s3.mkdir('trslds')"]
    restart: on-failure
    depends_on: [objects]

volumes:
  home:
  objects:
