import { once } from "node:events";
import { join } from "node:path";
import { execa } from "execa";

/** Starts s3.js. `within` is a command that enters a network namespace. */
export async function startS3(address = "127.0.0.1", within: string[] = []) {
  const [file, ...args] = [...within, process.execPath, join(import.meta.dirname, "s3.js"), address];
  const child = execa(file, args, { reject: false, buffer: false });
  const [line] = await once(child.stdout, "data");
  return { url: /http:\S+/.exec(line)[0], pid: child.pid, stop: () => (child.kill("SIGKILL"), child) };
}
