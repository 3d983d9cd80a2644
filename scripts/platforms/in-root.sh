#!/bin/sh
# Runs a command in a Debian root. Usage: in-root.sh ROOT DOWNLOADS COMMAND...
# It has mount and process namespaces of its own, so the kernel ends every mount and server when the command ends.
set -eu

# shellcheck disable=SC2016 # The inner shell expands them.
exec unshare --mount --pid --fork --kill-child sh -euc '
  root=$1 downloads=$2
  shift 2
  mkdir -p "$downloads/apt/partial" "$downloads/npm" "$root/root/.npm"
  mount --bind "$root" "$root"
  mount -t proc proc "$root/proc"
  mount --rbind /dev "$root/dev"
  mount --bind "$downloads/apt" "$root/var/cache/apt/archives"
  mount --bind "$downloads/npm" "$root/root/.npm"
  # Not exec: this shell stays the first process, which has to reap the orphans of killed servers.
  chroot "$root" "$@"
  exit' sh "$@"
