import { hash } from "node:crypto";
import { messageOf } from "../../proto/wire/message.js";
import type { BucketSettings } from "../../proto/wire/role.js";
import type { Store } from "../store/store.js";
import { S3Client } from "./client.js";

/** Tries settings that this store has not worked with before. Otherwise a bucket's absence must not stop a start. */
export async function openS3(settings: BucketSettings, { db }: Store): Promise<S3Client> {
  const client = new S3Client(settings);
  const digest = hash("sha256", JSON.stringify(settings));
  if (db.tables.meta.get("bucket")?.toString() === digest) return client;
  try {
    await client.put("write-test", Buffer.from("troved may write here\n"));
    await client.list("write-test").next();
    await client.delete("write-test");
  } catch (cause) {
    throw new Error(`cannot use --bucket-url: ${messageOf(cause)}`, { cause });
  }
  db.tables.meta.put("bucket", Buffer.from(digest));
  return client;
}
