#!/bin/sh
# Starts Prometheus with the ledger's token, which it cannot take from the environment itself.
set -eu
umask 077
here=$(dirname "$0") copy=$(mktemp -d)
printf %s "$GATETRAIL_TOKEN" >"$copy/token"
cp "$here/rules.yml" "$copy"
sed 's/# \(authorization: .*\)TOKEN_FILE/\1token/' "$here/prometheus.yml" >"$copy/prometheus.yml"
exec prometheus --config.file="$copy/prometheus.yml" "$@"
