#!/usr/bin/env bash
# Runs the gateway as a Home Assistant app, and releases the devices if the gateway ends without having done so.
set -u
umask 077

# `timeout 0` sets no limit. It passes a signal on, and kills a gateway that has not stopped so long after it.
timeout --foreground --kill-after "${HEARTH_APP_STOP_SECONDS:-140}" 0 hearth-edge run \
    --supervisor "${HEARTH_APP_SUPERVISOR:-http://supervisor}" --ingress-from "${HEARTH_APP_INGRESS_FROM:-172.30.32.2}" \
    --page-host "${HEARTH_APP_HOST:-0.0.0.0}" --page-port "${HEARTH_APP_PORT:-8099}" &
gateway=$! is_stopping=''
trap 'is_stopping=yes; kill -TERM $gateway 2>/dev/null' TERM INT

# A signal ends `wait` early.
while kill -0 $gateway 2>/dev/null; do wait $gateway; done
wait $gateway && exit
failure=$?

hearth-edge release && [ -n "$is_stopping" ] && exit
exit $failure
