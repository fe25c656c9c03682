#!/usr/bin/env bash
# A head and workers on this machine, until Ctrl-C:  cluster/local.sh --workers 4
set -euo pipefail
PATH="$(cd "$(dirname "$0")/.." && pwd)/.venv/bin:$PATH"
exec raydispatch cluster "$@"
