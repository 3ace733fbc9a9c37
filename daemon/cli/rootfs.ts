import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, chmodSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { execa } from "execa";
import { packages } from "./packages.js";

/** Beside Debian's essential packages, which hold bash, coreutils, find, grep, sed, tar, gzip and perl. */
const TOOLS = [
  ...["ca-certificates", "curl", "wget", "git", "openssh-client", "netbase", "iproute2"],
  ...["python3", "python3-pip", "python3-venv", "python3-pytest", "python-is-python3", "nodejs", "npm"],
  ...["gcc", "g++", "libc6-dev", "make", "patch", "python3-dev"],
  ...[
    "jq",
    "gawk",
    "ripgrep",
    "sqlite3",
    "bc",
    "less",
    "tree",
    "procps",
    "rsync",
    "tzdata",
    "media-types",
    "inotify-tools",
  ],
  ...["file", "xxd", "bsdextrautils", "zip", "unzip", "bzip2", "xz-utils", "zstd"],
  ...[
    "poppler-utils",
    "tesseract-ocr",
    "ffmpeg",
    "imagemagick",
    "libimage-exiftool-perl",
    "ghostscript",
    "gsfonts",
    "fonts-dejavu-core",
  ],
];
const LEFT_OUT = ["man", "info", "doc", "locale"].map(
  (name) => `--dpkgopt=path-exclude=/usr/share/${name}/*`,
);

export interface ImageFlags {
  suite: string;
  mirror?: string;
  include: string[];
}

/** Makes a Debian tree for `--rootfs`. It appears at `place` whole or not at all. */
export async function buildRootfs(place: string, { suite, mirror, include }: ImageFlags): Promise<void> {
  const directory = resolve(place);
  if (existsSync(directory) && readdirSync(directory).length > 0) {
    throw new Error(`${directory} is not empty; build into a new directory, then restart the server on it`);
  }
  packages.provide("image");
  mkdirSync(dirname(directory), { recursive: true });
  const partial = mkdtempSync(`${directory}.partial-`);
  // Ctrl-C reaches the tools too. We stay to clean up after them.
  process.on("SIGINT", () => {});
  try {
    // With its licences kept, the image may be passed on.
    const options = ["--variant=minbase", ...LEFT_OUT, "--dpkgopt=path-include=/usr/share/doc/*/copyright"];
    const args = [...options, `--include=${[...TOOLS, ...include].join()}`, "--format=tar", "--", suite, "-"];
    const streams = { stderr: "inherit", buffer: false } as const;
    // Through tar, so that the files belong to whoever runs this, also when that is not root.
    const unpack = [
      "--extract",
      "--no-same-owner",
      "--same-permissions",
      "--exclude=./dev/*",
      "--directory",
      partial,
    ];
    await execa("mmdebstrap", mirror ? [...args, mirror] : args, streams).pipe("tar", unpack, streams);
    chmodSync(partial, 0o755);
    renameSync(partial, directory);
  } catch (cause) {
    rmSync(partial, { recursive: true, force: true });
    throw new Error("the image was not built; the lines above say why", { cause });
  }
  console.log(`The image is ready. Use it with: troved serve --rootfs ${directory}`);
}
