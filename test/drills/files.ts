import { createHash } from "node:crypto";
import type { Namespace } from "../server.js";

/** What a namespace holds, by path. Directories and scratch files are not counted. */
export type Files = ReadonlyMap<string, Buffer>;
export type Digests = Record<string, string>;

/** Commands give this prefix to the files that they promise nothing about. */
export const SCRATCH = "scratch-";

/** Bytes that never repeat, so that a block in the wrong place is noticed. */
export const contentOf = (seed: number, length: number) =>
  createHash("shake256", { outputLength: length }).update(`${seed}`).digest();

export const digestOf = (content: Buffer) => createHash("sha256").update(content).digest("hex");

export const digestsOf = (files: Files): Digests =>
  Object.fromEntries([...files].map(([path, content]) => [path, digestOf(content)]));

export async function upload(ns: Namespace, path: string, body: Buffer) {
  const response = await ns.fetch(`/files/${path}`, { method: "PUT", body });
  const answer = await response.text();
  if (!response.ok) throw new Error(`/files/${path}: ${response.status} ${answer}`);
}

export async function readThroughApi(ns: Namespace): Promise<Digests> {
  const found: Digests = {};
  for (const entry of (await ns.ok("GET", "/v1/files?recursive=true")).entries) {
    if (entry.is_dir || entry.name.startsWith(SCRATCH)) continue;
    const path = entry.path.replace("workspace/", "");
    const response = await ns.fetch(`/files/${path}`);
    const content = Buffer.from(await response.arrayBuffer());
    found[path] = response.ok ? digestOf(content) : `${response.status} ${content}`;
  }
  return found;
}

export async function readThroughShell(ns: Namespace): Promise<Digests> {
  const sums = await ns.sh(`find . -type f ! -name '${SCRATCH}*' -exec sha256sum {} +`);
  return Object.fromEntries([...sums.matchAll(/^(\w+) +\.\/(.*)$/gm)].map(([, sum, path]) => [path, sum]));
}
