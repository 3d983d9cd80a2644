#!/bin/sh
# Makes a Debian root with Node.js, npm and git, from this machine's mirrors. Usage: debian-root.sh SUITE FOLDER
# The folder appears only when it is whole.
set -eu
suite=$1 root=$2

mirrors() {
  # shellcheck disable=SC2016 # The variable is apt's.
  apt-get indextargets --format '$(REPO_URI)' "Label: $1" | sort -u
}

main=$(mirrors Debian | head -n 1)
security=$(mirrors Debian-Security | head -n 1)
# A machine with no Debian mirror, such as Ubuntu, leaves the choice to mmdebstrap.
set --
[ -z "$main" ] || set -- "deb $main $suite main"
[ -z "$main" ] || [ -z "$security" ] || set -- "$@" "deb $security $suite-security main"

settings=$(mktemp)
trap 'rm -f "$settings"' EXIT
apt-config dump | grep -iE '^Acquire::(https?::Proxy[ :]|Check-(Date|Valid-Until) )' >"$settings" || true

rm -rf --one-file-system "$root.partial"
unshare --mount --pid --fork --kill-child --mount-proc \
  mmdebstrap --mode=root --variant=apt --include=ca-certificates,git,nodejs,npm \
  --aptopt="$settings" --dpkgopt=force-unsafe-io "$suite" "$root.partial" "$@"
mv "$root.partial" "$root"
