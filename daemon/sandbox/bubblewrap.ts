import { existsSync, lstatSync, readlinkSync } from "node:fs";
import { join, relative } from "node:path";

export const WORKSPACE = "/workspace";
export const HOSTNAME = "sandbox";
export const USER = { name: "agent", id: 1000, home: "/home/agent" };
/** In a long-lived sandbox: its agent, with the Node that runs that; and where that gathers an upload. */
export const AGENT_HOME = "/run/troved";
export const SPOOL = "/var/spool/troved";
export const NOBODY = 65534;
/** Where pip and `npm install --global` put things, so that they last. */
const PREFIX = `${WORKSPACE}/.local`;

const ENVIRONMENT = {
  PATH: `/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:${USER.home}/.local/bin:${PREFIX}/bin`,
  HOME: USER.home,
  USER: USER.name,
  LOGNAME: USER.name,
  SHELL: "/bin/bash",
  LANG: "C.UTF-8",
  TERM: "dumb",
  PYTHONUSERBASE: PREFIX,
  NPM_CONFIG_PREFIX: PREFIX,
};

/** Any user may read these, and they tell of the host's boot, the server's keys, and other processes. */
const MASKED = ["/proc/cmdline", "/proc/keys", "/proc/sched_debug"].filter((path) => existsSync(path));

const SYSTEM_DIRECTORIES = ["usr", "bin", "sbin", "lib", "lib32", "lib64", "libx32"];

/** The options that came after bubblewrap 0.6. */
export interface Features {
  tmpfsSize: boolean;
  disableUserns: boolean;
}

export function featuresFrom(helpText: string): Features {
  return { tmpfsSize: helpText.includes("--size "), disableUserns: helpText.includes("--disable-userns") };
}

/** No option here is of the `-try` kind: a host that cannot give all of this runs no command. */
export function isolationArgs(features: Features): string[] {
  return [
    ["user", "pid", "ipc", "uts", "cgroup"].map((kind) => `--unshare-${kind}`),
    features.disableUserns ? ["--disable-userns"] : [],
    ["--uid", `${USER.id}`, "--gid", `${USER.id}`, "--hostname", HOSTNAME],
    ["--cap-drop", "ALL", "--new-session", "--die-with-parent", "--as-pid-1", "--clearenv"],
    ...Object.entries(ENVIRONMENT).map(([name, value]) => ["--setenv", name, value]),
    ["--proc", "/proc", "--dev", "/dev"],
    MASKED.flatMap((path) => ["--ro-bind", "/dev/null", path]),
  ].flat();
}

/** Shows the programs and libraries of `rootfs`, or of the host, but for any `secrets` that lie among them. */
export function systemArgs(rootfs: string | undefined, secrets: string[] = []): string[] {
  // An image's /opt holds tools. A host's holds whatever else that host runs.
  const names = rootfs ? [...SYSTEM_DIRECTORIES, "opt"] : SYSTEM_DIRECTORIES;
  return names.flatMap((name) => {
    const source = join(rootfs ?? "/", name);
    const stats = lstatSync(source, { throwIfNoEntry: false });
    if (!stats) return [];
    if (stats.isSymbolicLink()) return ["--symlink", readlinkSync(source), `/${name}`];
    const covers = secrets
      .filter((secret) => secret.startsWith(`${source}/`))
      .flatMap((secret) => coverArgs(secret, join("/", name, relative(source, secret))));
    return ["--ro-bind", source, `/${name}`, ...covers];
  });
}

function coverArgs(source: string, inside: string): string[] {
  if (lstatSync(source).isDirectory()) return ["--tmpfs", inside, "--remount-ro", inside];
  return ["--ro-bind", "/dev/null", inside];
}
