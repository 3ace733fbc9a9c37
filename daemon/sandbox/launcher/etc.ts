import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { HOSTNAME, NOBODY, USER } from "../bubblewrap.js";
import { HOST_NAME, LINK } from "./network/addresses.js";
import type { ResolvedHost } from "./network/resolve.js";
import { STAGE } from "./stage.js";

/** What programs need and no operator keeps a secret in. So not pip.conf, npmrc, gitconfig or ssl/private. */
const COPIED = [
  ...["ld.so.cache", "os-release", "debian_version", "locale.alias", "terminfo", "protocols", "services"],
  ...["ssl/certs", "ssl/openssl.cnf", "fonts", "ghostscript", "papersize", "mime.types", "magic", "perl"],
];
const COPIED_VERSIONED = /^(python3[.\d]*|ImageMagick-\d+|java-\d+-openjdk)$/;

const LOCAL_HOSTS = [`127.0.0.1 localhost ${HOSTNAME}`, "::1 localhost", `${LINK.gateway} ${HOST_NAME}`];

const WRITTEN = {
  passwd: [
    "root:x:0:0:root:/root:/usr/sbin/nologin",
    `${USER.name}:x:${USER.id}:${USER.id}:${USER.name}:${USER.home}:/bin/bash`,
    `nobody:x:${NOBODY}:${NOBODY}:nobody:/nonexistent:/usr/sbin/nologin`,
  ],
  group: ["root:x:0:", `${USER.name}:x:${USER.id}:`, `nogroup:x:${NOBODY}:`],
  hostname: [HOSTNAME],
  "host.conf": ["multi on"],
  hosts: LOCAL_HOSTS,
  "resolv.conf": [`nameserver ${LINK.nameServer}`],
  // The system's packages are read-only, so pip cannot break them: it installs into PYTHONUSERBASE.
  "pip.conf": [
    "[global]",
    "break-system-packages = true",
    "no-cache-dir = true",
    "disable-pip-version-check = true",
  ],
  "nsswitch.conf": ["passwd: files", "group: files", "hosts: files dns"],
  // HOME does not last, so without this every `git commit` would need an identity of its own.
  gitconfig: ["[user]", `\tname = ${USER.name}`, `\temail = ${USER.name}@${HOSTNAME}.invalid`],
};

/** Builds the sandboxes' /etc once, since each bind would slow every start. Returns bubblewrap's arguments. */
export async function stageEtc(rootfs = "/"): Promise<string[]> {
  const source = join(rootfs, "etc");
  const versioned = existsSync(source)
    ? readdirSync(source).filter((name) => COPIED_VERSIONED.test(name))
    : [];
  const names = [...COPIED, ...versioned].filter((name) => existsSync(join(source, name)));
  if (names.length > 0) {
    // A file that the server's user cannot read is one that a command could not have read either.
    await execa("cp", ["-RP", "--parents", "-t", STAGE.etc, ...names], { cwd: source, reject: false });
  }
  for (const [name, lines] of Object.entries(WRITTEN)) {
    writeFileSync(join(STAGE.etc, name), `${lines.join("\n")}\n`);
  }
  symlinkSync("/proc/self/mounts", join(STAGE.etc, "mtab"));
  mkdirSync(join(STAGE.etc, "alternatives"));

  // Bound, not copied, so that a tool works as soon as the operator has installed it.
  const alternatives = ["--ro-bind-try", join(source, "alternatives"), "/etc/alternatives"];
  return ["--ro-bind", STAGE.etc, "/etc", ...alternatives];
}

/** /etc/hosts for a sandbox that may reach only these hosts, and no name server. */
export function hostsText(hosts: ResolvedHost[]): string {
  return `${[...LOCAL_HOSTS, ...hosts.map(({ name, address }) => `${address} ${name}`)].join("\n")}\n`;
}
