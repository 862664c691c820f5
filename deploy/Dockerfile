# One image for the service, the Ray head and the workers. From the repository's root:
#     docker build -f deploy/Dockerfile -t trslds:0.1.0 .
FROM python:3.11-slim AS build
COPY . /source
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels /source

FROM python:3.11-slim
# KubeRay's probes call wget, and need the agent that ray[default] brings.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
RUN --mount=from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir "$(echo /wheels/trslds-*.whl)[all]" "ray[default]==2.61.0"

# Without that file, a Ray head asks cloud metadata addresses who hosts it.
RUN useradd --create-home --uid 1000 trslds \
    && echo "{}" > /home/trslds/ray_bootstrap_config.yaml \
    && install --directory --owner trslds /var/lib/trslds
USER 1000
WORKDIR /home/trslds
# With its statistics off, a head still reports that they are off, unless it has no address to report to.
ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL="" \
    OPENBLAS_NUM_THREADS=1 \
    TRSLDS_HOME=/var/lib/trslds
EXPOSE 8000
# Unless TRSLDS_TOKEN is set, this makes a token and prints it.
CMD ["trslds", "serve", "--host=0.0.0.0", "--port=8000"]
