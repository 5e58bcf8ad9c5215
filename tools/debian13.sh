#!/bin/sh
# Runs the tests on Debian 13 (QGIS 3.40, numpy 2) in a chroot, which is made once and kept in $ROOT.
set -eu
[ "$(id -u)" = 0 ] || exec sudo -E "$0"
ROOT=${ROOT:-/var/tmp/scanmend-debian13}
checkout=$(cd "$(dirname "$0")/.." && pwd)

if [ ! -e "$ROOT/ready" ]; then
    apt-get update -q
    apt-get install -qy --no-install-recommends debootstrap debian-archive-keyring
    codename=$(. /etc/os-release && echo "$VERSION_CODENAME")
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' "Codename: $codename" 'Created-By: Packages' | head -n1)
    debootstrap --variant=minbase --include=make,ca-certificates trixie "$ROOT" $mirror
    touch "$ROOT/ready"
fi
# The chroot reaches packages the way this machine does.
for file in /etc/resolv.conf /etc/hosts /etc/pip.conf /etc/ssl/certs/ca-certificates.crt; do
    [ ! -e "$file" ] || cp -L "$file" "$ROOT$file"
done
mkdir -p "$ROOT/scanmend"
exec unshare --mount sh -ec '
    mount -t proc proc "$1/proc"
    mount --rbind /dev "$1/dev"
    mount --bind "$2" "$1/scanmend"
    chroot "$1" env PATH=/usr/sbin:/usr/bin make -C /scanmend test VENV=/opt/venv' - "$ROOT" "$checkout"
