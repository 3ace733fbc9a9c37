import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { resolve } from "node:path";

/** The Debian and Ubuntu packages that are needed, each with the programs or libraries that show it is there. */
const PACKAGES = {
  server: {
    bubblewrap: ["bwrap"],
    "util-linux": ["unshare", "nsenter", "setpriv", "flock", "prlimit"],
    mount: ["mount", "umount"],
  },
  network: { iproute2: ["ip"], nftables: ["nft"], slirp4netns: ["slirp4netns"] },
  // Commands see the host's /usr, and none of the places where a user keeps tools of their own.
  commands: {
    "ca-certificates": ["/etc/ssl/certs/ca-certificates.crt"],
    curl: ["/usr/bin/curl"],
    git: ["/usr/bin/git"],
    "inotify-tools": ["/usr/bin/inotifywait"],
    jq: ["/usr/bin/jq"],
    "poppler-utils": ["/usr/bin/pdftotext"],
    python3: ["/usr/bin/python3"],
    "tesseract-ocr": ["/usr/bin/tesseract"],
  },
  image: {
    mmdebstrap: ["mmdebstrap"],
    "debian-archive-keyring": ["/usr/share/keyrings/debian-archive-keyring.gpg"],
  },
  // The baselines: FUSE in C, and what sandbox-runtime needs.
  bench: { bindfs: ["bindfs"], fuse3: ["fusermount"], ripgrep: ["rg"], socat: ["socat"] },
  tests: {
    attr: ["/usr/bin/setfattr"],
    chromium: ["chromium"],
    e2fsprogs: ["/sbin/mkfs.ext4"],
    fio: ["/usr/bin/fio"],
    gcc: ["/usr/bin/gcc"],
    "libarchive-tools": ["bsdtar"],
    "libc6-dev": ["/usr/include/stdio.h"],
    libfuse2: ["libfuse.so.2"],
    make: ["/usr/bin/make"],
    openssl: ["openssl"],
    postgresql: ["pg_ctlcluster"],
    systemd: ["systemd-analyze"],
    "python3-pip": ["/usr/bin/pip3"],
    // Its own files are in a folder named for Python's version. These wheels come with it.
    "python3-venv": ["/usr/share/python-wheels"],
  },
};

function isPresent(name) {
  if (name.includes(".so.")) return spawnSync("/sbin/ldconfig", ["-p"]).stdout?.includes(`${name} `) ?? false;
  return `${process.env.PATH}:/usr/sbin:/sbin`
    .split(":")
    .some((directory) => existsSync(resolve(directory, name)));
}

export function missingPackages(groups) {
  const wanted = groups.flatMap((group) => Object.entries(PACKAGES[group]));
  return wanted.filter(([, signs]) => !signs.every(isPresent)).map(([name]) => name);
}

export function installLine(packages) {
  return `sudo apt-get update && sudo apt-get install -y ${packages.join(" ")}`;
}

/** Needs root. False if it failed. */
export function install(packages) {
  console.error(`troved: installing the missing system packages: ${packages.join(" ")}`);
  const options = { stdio: ["ignore", 2, 2], env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" } };
  // One broken source fails the update, though the others may well hold what is needed.
  spawnSync("apt-get", ["update", "-qq"], options);
  return (
    spawnSync("apt-get", ["install", "-y", "-qq", "--no-install-recommends", ...packages], options).status ===
    0
  );
}
