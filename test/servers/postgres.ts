import { once } from "node:events";
import { appendFileSync, chownSync, mkdtempSync, readdirSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import pg from "pg";

const RELEASES = "/usr/lib/postgresql";
const NOBODY = 65534;

/** The system's PostgreSQL on a directory of its own. It trusts whoever reaches `address`. */
export class PostgresServer {
  private readonly home = mkdtempSync(join(tmpdir(), "troved-postgres-"));
  private process;
  port = 0;

  /** `within` is a command that enters a network namespace. */
  constructor(
    readonly address = "127.0.0.1",
    private readonly within: string[] = [],
    private readonly settings: string[] = [],
  ) {}

  get url() {
    return `postgres://test@${this.address}:${this.port}/postgres`;
  }

  /** Through its socket in the filesystem, which no network namespace hides. */
  get localUrl() {
    return `postgres://test@/postgres?host=${this.home}&port=${this.port}`;
  }

  get pid() {
    return this.process.pid;
  }

  async start() {
    const data = join(this.home, "data");
    if (!statSync(data, { throwIfNoEntry: false })) {
      if (process.getuid() === 0) chownSync(this.home, NOBODY, NOBODY);
      await this.run("initdb", [
        "-D",
        data,
        "-U",
        "test",
        "-A",
        "trust",
        "-E",
        "UTF8",
        "--locale=C.UTF-8",
        "--no-sync",
      ]);
      appendFileSync(join(data, "pg_hba.conf"), "host all all all trust\n");
      this.port = await freePort();
    }
    const settings = ["max_connections=300", "lc_messages=C", ...this.settings].flatMap((setting) => [
      "-c",
      setting,
    ]);
    this.process = this.run(
      "postgres",
      ["-D", data, "-h", this.address, "-p", `${this.port}`, "-k", this.home, ...settings],
      { reject: false, buffer: false },
    );
    let log = "";
    await new Promise((resolve, reject) => {
      this.process.stderr.on(
        "data",
        (text) => (log += text).includes("ready to accept connections") && resolve((log = "")),
      );
      void this.process.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)));
    });
    return this;
  }

  /** As in a crash: the next start replays its log. */
  async stop() {
    this.process?.kill("SIGQUIT");
    await this.process;
  }

  async remove() {
    await this.stop();
    rmSync(this.home, { recursive: true, force: true });
  }

  private run(program, args, options = {}) {
    const release = Math.max(...readdirSync(RELEASES).map(Number));
    const unprivileged =
      process.getuid() === 0
        ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups", "--pdeathsig=QUIT"]
        : [];
    const [file, ...rest] = [
      ...this.within,
      ...unprivileged,
      `${RELEASES}/${release}/bin/${program}`,
      ...args,
    ];
    return execa(file, rest, { cwd: this.home, ...options });
  }
}

export async function query(url: string, text: string, ...values: unknown[]) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}
