import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { FLAGS } from "../../daemon/cli/flags.js";
import { PROJECT } from "../server.js";

export const RELEASED = import.meta.dirname;
/** The RPCs of users' programs, and those between hosts, which are upgraded one at a time. */
export const PROMISED_PROTOS = [
  "troved/v1",
  "troved/cluster",
  "troved/documents",
  "troved/storage/v1/files.proto",
].flatMap((path) => ["--path", `proto/${path}`]);

export const buf = (...args) =>
  execa("buf", args, { cwd: PROJECT, preferLocal: true, reject: false, all: true });

const TYPES = join(PROJECT, "dist/types/client/sdk");

/** Whether the published types call it private or protected. */
function isHidden(types: string, className: string, method: string) {
  const [body = ""] = new RegExp(`class ${className.replace(/^_/, "")}\\b.*?^}`, "ms").exec(types) ?? [];
  return new RegExp(`^ +(private|protected) ${method}\\b`, "m").test(body);
}

/** The commands, the server's flags and the package's exports with their methods. */
export async function namesNow() {
  const names = Object.values(FLAGS).map((make) => `troved ${make().long}`);
  for (const program of ["troved", "trove"]) {
    const { stdout } = await execa(process.execPath, [join(PROJECT, `bin/${program}.js`), "--help"]);
    for (const [, command] of stdout.matchAll(/^ {2}([a-z][\w-]*)/gm)) names.push(`${program} ${command}`);
  }
  const types = readdirSync(TYPES)
    .map((name) => readFileSync(join(TYPES, name), "utf8"))
    .join("");
  for (const entry of ["index", "rpc"]) {
    for (const [name, value] of Object.entries(await import(join(PROJECT, `dist/client/sdk/${entry}.js`)))) {
      names.push(`${entry}: ${name}`);
      for (
        let own = value.prototype;
        own && own !== Object.prototype && own !== Error.prototype;
        own = Object.getPrototypeOf(own)
      )
        for (const method of Object.getOwnPropertyNames(own))
          if (method !== "constructor" && !isHidden(types, own.constructor.name, method))
            names.push(`${entry}: ${name}.${method}`);
    }
  }
  return [...new Set(names)].sort();
}
