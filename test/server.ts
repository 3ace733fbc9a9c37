import { randomUUID } from "node:crypto";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { execa } from "execa";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { newBucket, newDatabase } from "./backing.js";

export const PROJECT = join(import.meta.dirname, "..");
export const TROVED = join(PROJECT, "bin/troved.js");
/** Tests that need root are skipped for an ordinary user, but never in CI. */
export const SKIP_ROOT_TESTS = process.getuid() !== 0 && !process.env.CI;

/** TEST_BACKING=database or cluster runs the tests on PostgreSQL, or on a cluster of one host. */
async function backingFlags(kind = process.env.TEST_BACKING) {
  return [
    ...(kind ? ["--database-url", await newDatabase()] : []),
    ...(kind === "cluster" ? ["--bucket-url", await newBucket()] : []),
  ];
}

/** A real `troved serve` on free loopback ports, with a data directory of its own. */
export class Server {
  readonly home = mkdtempSync(join(tmpdir(), "troved-test-"));
  dataDir = join(this.home, "data");
  url = "";
  rpcUrl = "";
  credentials = { workspace_id: "", admin_key: "", api_key: "" };
  /** Everything that the roles have written to stderr. */
  log = "";
  process;
  /** A command that runs the server in a network of the test's making. Without one, commands reach nothing. */
  within?: string[];
  /** Where its gateway is then reached. */
  fixedUrl?: string;
  /** The flags that name its database and bucket, if it has any. */
  backing?: string[];

  constructor(
    public flags: string[] = [],
    public env: Record<string, string> = {},
  ) {}

  /** Starts the server, or starts it again on the same data, and waits until a command could run. */
  async start() {
    const credentialsFile = join(this.home, "credentials.json");
    const args = ["--data-dir", this.dataDir, "--port", "0", "--credentials-file", credentialsFile];
    if (!this.within)
      args.push("--egress-deny", "0.0.0.0/0,::/0", ...(this.backing ??= await backingFlags()));
    const [file, ...rest] = [
      ...(this.within ?? []),
      process.execPath,
      TROVED,
      "serve",
      ...args,
      ...this.flags,
    ];
    this.process = execa(file, rest, {
      env: this.env,
      reject: false,
      buffer: false,
      forceKillAfterDelay: false,
    });
    this.process.stderr.on("data", (data) => (this.log += data));
    for await (const line of createInterface(this.process.stdout)) {
      const urls = /REST (https?:\S+), RPC (https?:\S+)/.exec(line);
      if (!urls) continue;
      [this.url, this.rpcUrl] = [this.fixedUrl ?? urls[1], urls[2]];
      // Only a cluster's first host makes them.
      if (existsSync(credentialsFile)) this.credentials = JSON.parse(readFileSync(credentialsFile, "utf8"));
      this.process.stdout.resume();
      return this;
    }
    await this.process;
    throw new Error(`the server did not start:\n${this.log.replace(/^\{"level":"info".*\n/gm, "")}`);
  }

  async stop(signal: NodeJS.Signals = "SIGTERM") {
    this.process?.kill(signal);
    return await this.process;
  }

  async remove() {
    await this.stop();
    rmSync(this.home, { recursive: true, force: true });
  }

  logLines() {
    return this.log.split("\n").flatMap((line) => (/^\{.*\}$/.test(line) ? [JSON.parse(line)] : []));
  }

  /** The process id of a role, as of its latest start. */
  pidOf(role: "storage-node" | "daemon" | "gateway"): number {
    return this.logLines().findLast((line) => line.msg === "role started" && line.started === role).role_pid;
  }

  /** The figures of a server with `--metrics-port`, by name and labels. */
  async metrics() {
    const { metrics_port } = this.logLines().findLast((line) => line.metrics_port);
    const text = await (await fetch(`http://127.0.0.1:${metrics_port}/metrics`)).text();
    return Object.fromEntries(
      Array.from(text.matchAll(/^([^#\s]\S*) (\S+)$/gm), ([, name, value]) => [name, Number(value)]),
    );
  }

  /** A REST client for a namespace, a new one by default. */
  namespace(name = `ns-${randomUUID()}`, key = this.credentials.api_key) {
    return new Namespace(this, name, key);
  }

  /** A REST client for the first workspace, with its admin key by default. */
  workspace(key = this.credentials.admin_key) {
    return new Workspace(this, this.credentials.workspace_id, key);
  }

  /** Runs a `troved` command on this server's data directory. */
  operate(...args: string[]) {
    return execa(process.execPath, [TROVED, ...args, "--data-dir", this.dataDir], { reject: false });
  }
}

export class Namespace {
  constructor(
    readonly server: Server,
    readonly name: string,
    readonly key: string,
  ) {}

  fetch(route: string, init: RequestInit = {}) {
    const headers = { authorization: `Bearer ${this.key}`, "x-namespace": this.name, ...init.headers };
    return fetch(this.server.url + route, { ...init, headers });
  }

  /** Sends JSON, if any, and returns the status and the parsed answer. */
  async call(method: string, route: string, body?: unknown) {
    const headers = { "content-type": "application/json" };
    const response = await this.fetch(route, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }

  /** As `call`, but returns the answer alone and throws unless it is a success. */
  async ok(method: string, route: string, body?: unknown) {
    const answer = await this.call(method, route, body);
    if (answer.status >= 300) throw new Error(`${route}: ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }

  exec(command: string, fields = {}) {
    return this.ok("POST", "/v1/exec", { command, ...fields });
  }

  /** The stdout of a command that must succeed. */
  async sh(command: string, fields = {}) {
    const { exit_code, stdout, stderr } = await this.exec(command, fields);
    if (exit_code !== 0) throw new Error(`exit ${exit_code} from ${command}\n${stderr}${stdout}`);
    return stdout;
  }

  write(path: string, content: string) {
    return this.ok("POST", "/write", { path, content });
  }

  async read(path: string) {
    return (await this.ok("GET", `/v1/files/content?path=${encodeURIComponent(path)}`)).content;
  }
}

/** Its routes are relative to the workspace's. */
export class Workspace extends Namespace {
  constructor(
    server: Server,
    readonly id: string,
    key: string,
  ) {
    super(server, "any", key);
  }

  override fetch(route: string, init?: RequestInit) {
    return super.fetch(`/v1/workspaces/${this.id}${route}`, init);
  }

  createKey(fields = {}) {
    return this.ok("POST", "/keys", { name: "test", ...fields });
  }

  createWebhook(url: string, fields = {}) {
    return this.ok("POST", "/webhooks", { url, ...fields });
  }

  feed(query = {}) {
    return this.ok("GET", `/events?${new URLSearchParams(query)}`);
  }

  /** All that match, oldest first. */
  async events(query = {}) {
    const all = [];
    for (let cursor = ""; cursor !== null;) {
      const page = await this.feed({ ...query, limit: 1000, cursor });
      all.push(...page.events);
      cursor = page.next_cursor;
    }
    return all.reverse();
  }
}

/** One server for the tests of the enclosing file or `describe`. */
export function useServer(flags: string[] = [], env = {}) {
  const server = new Server(flags, env);
  beforeAll(() => server.start());
  afterAll(() => server.remove());
  return server;
}

/** One that is removed when the running test ends. It is not started. */
export function ownServer(flags: string[] = [], env = {}) {
  const server = new Server(flags, env);
  onTestFinished(() => server.remove());
  return server;
}
