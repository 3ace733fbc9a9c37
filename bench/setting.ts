import { existsSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { execa } from "execa";
import { PROJECT, Server } from "../test/server.js";

const BASELINES = join(import.meta.dirname, "baselines");
const agent = new Agent({ keepAlive: true });

/** Runs `work` beside a server of its own, whose flags are the defaults unless given. */
export async function withServer<T>(work: (server: Server) => Promise<T>, flags: string[] = []) {
  const server = await new Server(flags).start();
  // Its log is still written and read, but not kept.
  server.process.stderr.removeAllListeners("data").resume();
  return work(server).finally(() => server.remove());
}

/** A REST call that must succeed, by Node's plain client, which costs a fraction of what `fetch` does. */
export function rest(server: Server, namespace: string, route: string, body?: object) {
  const headers = { authorization: `Bearer ${server.credentials.api_key}`, "x-namespace": namespace };
  return new Promise((resolve, reject) => {
    const call = request(
      server.url + route,
      { method: body ? "POST" : "GET", headers, agent },
      async (response) => {
        const answer = JSON.parse(await text(response));
        if (response.statusCode < 300 && !answer.exit_code) resolve(answer);
        else reject(new Error(`${route}: ${JSON.stringify(answer).slice(0, 1000)}`));
      },
    );
    call.on("error", reject).end(JSON.stringify(body));
  });
}

/** Loads a file of `baselines/`, whose packages only the benchmarks need. */
export async function loadBaseline(name: string) {
  if (!existsSync(join(BASELINES, "node_modules")))
    await execa("npm", ["install", "--no-save", "--ignore-scripts"], { cwd: BASELINES });
  return import(join(BASELINES, name));
}

/** Runs `work` beside a server of `baselines/`, in a process of its own. */
export async function withBaseline<T>(name: string, args: string[], work: (url: string) => Promise<T>) {
  const child = execa(process.execPath, ["--import", "tsx", join(BASELINES, name), ...args], {
    reject: false,
    stderr: "inherit",
  });
  const { value: port } = await createInterface(child.stdout)[Symbol.asyncIterator]().next();
  return work(`http://127.0.0.1:${port}`).finally(() => child.kill());
}

/** Real source as a tarball: up to `count` files of this project's dependencies, without their bundles. */
export async function packSource(tarball: string, count: number) {
  const script = `find . -type f -size -200k -regex '.*[.]\\([cm]?js\\|ts\\|md\\|json\\|c\\|h\\)' | sort | head -n ${count} |
    tar --format=pax -cf "$0" -T -`;
  await execa("sh", ["-c", script, tarball], { cwd: join(PROJECT, "node_modules") });
}
