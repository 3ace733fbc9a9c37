import { createHash } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { read } from "../fs/content.js";
import { extentsOf } from "../fs/holes.js";
import { openScratch } from "../fs/versions.js";
import { Checkpoints } from "../history/checkpoints.js";
import { History } from "../history/history.js";
import { Namespaces } from "../namespaces/namespaces.js";
import { TestStore } from "../testing.js";
import { DirectoryBucket } from "./directory-bucket.js";
import { pack } from "./pack.js";
import { Snapshots } from "./snapshots.js";
import { encodeMember, END_OF_ARCHIVE } from "./tar/encode.js";
import { paddingAfter } from "./tar/header.js";
import { unpack } from "./unpack.js";
import { memberOf, walk } from "./walk.js";

export const QUOTA = { bytes: 2 ** 24, inodes: 20_000 };
export const NEVER = new AbortController().signal;

/** A member and its data, for archives that no tool would write. */
export function member(path: string, { data = "", ...fields }: Record<string, unknown> = {}) {
  const defaults = { type: "file", target: "", mode: 0o644, uid: 0, gid: 0, mtimeNs: 0n, xattrs: new Map() };
  const head = encodeMember({ ...defaults, path, size: data.length, ...fields });
  return Buffer.concat([head, Buffer.from(data), Buffer.alloc(paddingAfter(data.length))]);
}

export function tarOf(...members: Buffer[]) {
  return Buffer.concat([...members, END_OF_ARCHIVE]);
}

export async function* inPieces(data: Buffer, pieceBytes = 100_000) {
  for (let at = 0; at < data.length; at += pieceBytes) yield data.subarray(at, at + pieceBytes);
}

export function packed(volume, quota = QUOTA) {
  return buffer(pack(volume, quota, NEVER));
}

export async function unpacked(store, archive: Buffer, { quota = QUOTA, pieceBytes = 100_000 } = {}) {
  const scratch = openScratch(store, quota);
  await unpack(inPieces(archive, pieceBytes), scratch.volume, "bucket", NEVER).catch((error) => {
    scratch.close();
    throw error;
  });
  return scratch.volume;
}

/** All of a volume that a restore must keep. */
export function contentsOf(volume) {
  return Array.from(walk(volume), (visit) => {
    const hash = createHash("sha1");
    for (const { start, end } of extentsOf(volume, visit.inode)) {
      const data = Buffer.alloc(end - start);
      read(volume, visit.inode, start, data);
      hash.update(`${start}`).update(data);
    }
    return { ...memberOf(volume, visit), nlink: visit.inode.nlink, content: hash.digest("hex") };
  });
}

/** Snapshots over a real store and a real bucket. The time is `test.nowMs`. */
export async function openSnapshots(quota = QUOTA) {
  const test = new TestStore();
  const directory = mkdtempSync(join(tmpdir(), "troved-bucket-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const namespaces = new Namespaces(test.store, quota);
  const history = new History(namespaces, new Checkpoints(test.store), { of: () => undefined, close() {} });
  const bucket = await DirectoryBucket.open(directory, test.store.log);
  return { test, directory, namespaces, bucket, snapshots: new Snapshots(namespaces, history, bucket) };
}
