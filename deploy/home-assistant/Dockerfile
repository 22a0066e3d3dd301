# Built from the repository's root. Home Assistant's own base is Alpine, and ONNX Runtime has wheels only for glibc.
FROM python:3.13-slim-trixie
ARG BUILD_VERSION BUILD_ARCH
LABEL io.hass.type="app" io.hass.version="$BUILD_VERSION" io.hass.arch="$BUILD_ARCH"
ENV PIP_NO_CACHE_DIR=1 PIP_ONLY_BINARY=:all: PIP_ROOT_USER_ACTION=ignore PYTHONFAULTHANDLER=1
RUN --mount=type=bind,target=/source pip install "/source[devices]"
COPY --chmod=755 deploy/home-assistant/run.sh /run.sh
# The commands around a backup need these too.
ENV HEARTH_EDGE_HOME=/config/home.toml HEARTH_EDGE_DATA_DIR=/data
WORKDIR /data
CMD ["/run.sh"]
