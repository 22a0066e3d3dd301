# From the checkout's root: docker build -f deploy/Dockerfile --target gateway .
FROM python:3.13-slim-trixie AS base
ENV PATH=/opt/hearthgrid/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_ONLY_BINARY=:all: PYTHONFAULTHANDLER=1
# A new volume takes the owner and mode of the folder that it covers.
RUN python -m venv /opt/hearthgrid \
    && useradd --uid 10001 --user-group --groups dialout --home-dir /data --no-create-home hearth \
    && install -d -m 700 -o hearth -g hearth /data /settings
WORKDIR /data

FROM base AS aggregator
# "postgres,train,ray" adds torch and Ray.
ARG EXTRA=postgres
RUN apt-get update && apt-get install -y --no-install-recommends mosquitto && rm -rf /var/lib/apt/lists/* \
    && install -d -m 700 -o hearth -g hearth /data/broker
RUN --mount=type=bind,target=/source pip install "/source[$EXTRA]"
ENV HEARTH_AGGREGATOR_DATA_DIR=/data
USER hearth
VOLUME /data
ENTRYPOINT ["hearth-aggregator"]
CMD ["serve"]

FROM base AS gateway
RUN --mount=type=bind,target=/source pip install "/source[devices]"
ENV HEARTH_EDGE_HOME=/settings/home.toml HEARTH_EDGE_DATA_DIR=/data
USER hearth
VOLUME /data /settings
ENTRYPOINT ["hearth-edge"]
CMD ["run"]
