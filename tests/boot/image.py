"""Builds a minimal Debian disk with piloc installed as docs/raspberry-pi.md says. It needs root."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "0cdfd27"
SUITE = "bookworm"
# libnss-systemd is left out, as on a minimal system, where a DynamicUser then has no home.
PACKAGES = (
    "systemd systemd-sysv udev dbus kmod procps sudo ca-certificates python3 python3-venv build-essential"
)
HOST_PACKAGES = {
    "mmdebstrap": "mmdebstrap",
    "qemu-system-x86_64": "qemu-system-x86",
    "busybox": "busybox-static",
    "mke2fs": "e2fsprogs",
    "cpio": "cpio",
}
INIT = """#!/bin/busybox sh
/bin/busybox mount -t devtmpfs dev /dev
for module in /modules/*; do /bin/busybox insmod $module; done
until /bin/busybox mount -t ext4 /dev/vda /root; do /bin/busybox sleep 1; done
exec /bin/busybox switch_root /root /sbin/init
"""
AGENT_UNIT = """[Unit]
DefaultDependencies=no
[Service]
ExecStart=/usr/bin/python3 /usr/local/lib/agent.py
Restart=always
Nice=-10
[Install]
WantedBy=sysinit.target
"""


def sh(command, **options):
    return subprocess.run(["sh", "-ec", command], check=True, **options)


def install_tools():
    if missing := [package for program, package in HOST_PACKAGES.items() if not shutil.which(program)]:
        sh(f"apt-get update -qq && apt-get install -qq --yes --no-install-recommends {' '.join(missing)}")


def in_root(root, command):
    """/proc is mounted in a namespace of its own, so that nothing is left behind."""
    script = 'mount -t proc proc "$0/proc" && exec chroot "$0" sh -ec "$1"'
    env = os.environ | {
        "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
        "PIP_FIND_LINKS": "",
        "PIP_NO_CACHE_DIR": "1",
    }
    subprocess.run(["unshare", "-m", "sh", "-ec", script, root, command], check=True, env=env)


def build_base(folder):
    """Debian, its kernel, and the released piloc. It is kept between runs."""
    root = folder / "base"
    if (folder / "initrd").exists():
        return root
    if not (root / "boot/done").exists():
        shutil.rmtree(root, ignore_errors=True)
        sh(f"mmdebstrap --quiet --variant=minbase --include='{PACKAGES}' {SUITE} {root}")
        (root / "boot/done").touch()
    for name in ("etc/resolv.conf", "etc/hosts", "etc/ssl/certs/ca-certificates.crt"):
        shutil.copy(f"/{name}", root / name)
    # The kernel is unpacked, since installing it would bring initramfs-tools.
    in_root(
        root,
        """cd /tmp; apt-get update -qq
        apt-get download -qq $(apt-cache depends linux-image-amd64 | awk '/Depends/ {print $2; exit}')
        dpkg-deb -x linux-image*.deb kernel; cp kernel/boot/vmlinuz-* /boot/vmlinuz
        rm -rf kernel/lib/modules/*/kernel/sound kernel/lib/modules/*/kernel/drivers/[gimns]*[!d]
        cp -a kernel/lib/modules /usr/lib; rm -rf /tmp/*; depmod $(ls /lib/modules)
        useradd --create-home --groups sudo pi; echo robot > /etc/hostname; mkdir -p /src""",
    )
    sh(f"git -C {ROOT} archive {RELEASE} | tar -x -C {root}/src")
    in_root(
        root,
        """cd /src; python3 -m venv --system-site-packages /opt/piloc
        /opt/piloc/bin/pip install --quiet '.[gpiod]'
        ln -sf /opt/piloc/bin/piloc /usr/local/bin/piloc; cp -a /opt/piloc /opt/released""",
    )
    in_root(
        root,
        """mkdir -p /tmp/initrd/modules /tmp/initrd/bin /tmp/initrd/dev /tmp/initrd/root; n=10
        wanted="virtio_pci virtio_blk virtio_console crc32c_generic ext4"
        for module in $(modprobe -S $(ls /lib/modules) -aD $wanted | awk '!seen[$2]++ {print $2}')
        do n=$((n + 1)); cp $module /tmp/initrd/modules/$n.ko
        done""",
    )
    shutil.copy(shutil.which("busybox"), root / "tmp/initrd/bin")
    (root / "tmp/initrd/init").write_text(INIT)
    sh(f"cd {root}/tmp/initrd; chmod +x init; find . | cpio --quiet -o -H newc > {folder}/initrd; rm -r $PWD")
    return root


def build(folder):
    """Upgrades a copy of the base to this checkout, in the source folder where the release was built."""
    if os.geteuid():
        sys.exit("The boot test needs root: run `sudo make boot-test`.")
    install_tools()
    folder.mkdir(parents=True, exist_ok=True)
    base, root = build_base(folder), folder / "root"
    sh(f"rm -rf {root} {folder}/disk; cp -a {base} {root}")
    sh(f"cd {root}/src; find . -mindepth 1 -maxdepth 1 ! -name build -exec rm -r {{}} +")
    # With old dates, as from an archive, the leftover build/ looks newer than the source.
    sh(f"cd {ROOT}; git ls-files -z | tar --null -T - --mtime=2020-01-01 -c | tar -x -C {root}/src")
    (root / "etc/hosts").write_text("127.0.0.1 localhost robot\n")
    shutil.copy(ROOT / "tests/boot/agent.py", root / "usr/local/lib")
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    in_root(root, "cd /src; /opt/piloc/bin/pip install --quiet '.[gpiod]'; systemctl --quiet enable agent")
    sh(f"mke2fs -q -t ext4 -d {root} {folder}/disk 3G > /dev/null; rm -r {root}")
