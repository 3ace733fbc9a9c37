#!/bin/sh
# From CI: makes workspace/build an exact copy of a local folder. If an upload fails, the old copy stays.
#   TROVE_BASE_URL=... TROVE_API_KEY=... TROVE_WORKSPACE_ID=... TROVE_NAMESPACE=ci sh examples/sync-folder.sh ./build
set -eu

trove rm .incoming 2>/dev/null
trove put "$1" .incoming
# One command, so `trove undo` brings the old copy back.
trove run --no-stdin --cwd . 'rm -rf build && mv .incoming build'
