import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished } from "vitest";
import { PROJECT, type Server } from "../server.js";

export const TROVE = join(PROJECT, "bin/trove.js");

/** Someone with a home of their own, who runs `trove` as a process. */
export class User {
  readonly home: string;
  readonly ns;
  env: Record<string, string>;

  /** With `key`, the environment names it, and a new namespace. */
  constructor(server: Server, key: string | null = server.credentials.api_key) {
    this.home = mkdtempSync(join(server.home, "user-"));
    this.ns = server.namespace();
    this.env = { PATH: process.env.PATH, HOME: this.home, TZ: "UTC" };
    if (!key) return;
    const { workspace_id } = server.credentials;
    Object.assign(this.env, {
      TROVE_API_KEY: key,
      TROVE_WORKSPACE_ID: workspace_id,
      TROVE_BASE_URL: server.url,
      TROVE_NAMESPACE: this.ns.name,
    });
  }

  get configFile() {
    return join(this.home, ".trove/config.json");
  }

  get config() {
    return JSON.parse(readFileSync(this.configFile, "utf8"));
  }

  /** The process, which ends with the test at the latest. `printed` waits for its output to match. */
  start(file: string, args: string[], { env = {}, ...options } = {}) {
    const settings = {
      cwd: this.home,
      env: { ...this.env, ...env },
      extendEnv: false,
      reject: false,
      stripFinalNewline: false,
    };
    const child = execa(file, args, { ...settings, ...options });
    let text = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (text += data));
    onTestFinished(() => void child.kill());
    const printed = (pattern: RegExp) =>
      expect
        .poll(() => text, { timeout: 20_000, interval: 20 })
        .toMatch(pattern)
        .then(() => pattern.exec(text));
    return Object.assign(child, { printed });
  }

  run(args: string[], options = {}) {
    return this.start(process.execPath, [TROVE, ...args], { input: "", ...options });
  }

  /** The stdout of a run that must succeed. */
  async ok(...args: string[]) {
    const { exitCode, stdout, stderr } = await this.run(args);
    expect(exitCode, stderr).toBe(0);
    return stdout;
  }

  async json(...args: string[]) {
    return JSON.parse(await this.ok(...args, "--json"));
  }

  inTerminal(args: string[], env = {}) {
    const spawn = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
    return this.start("/usr/bin/python3", ["-c", spawn, process.execPath, TROVE, ...args], {
      env: { TERM: "xterm-256color", ...env },
    });
  }
}
