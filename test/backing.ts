import { randomBytes } from "node:crypto";
import { inject } from "vitest";
import { query } from "./servers/postgres.js";

const newName = () => `test${randomBytes(6).toString("hex")}`;

/** The URL of an empty database. */
export async function newDatabase() {
  const [url, name] = [inject("postgresUrl"), newName()];
  await query(url, `CREATE DATABASE ${name}`);
  return url.replace(/postgres$/, name);
}

/** The URL of an empty bucket, with credentials that nothing checks. */
export async function newBucket() {
  const url = `${inject("s3Url")}/${newName()}`;
  await fetch(url, { method: "PUT" });
  return url.replace("//", "//test:dummy@");
}

export async function keysIn(bucketUrl: string) {
  const listing = await (await fetch(`${bucketUrl.replace("test:dummy@", "")}?list-type=2`)).text();
  return [...listing.matchAll(/<Key>(.*?)<\/Key>/g)].map(([, key]) => key);
}
