import { once } from "node:events";
import { join } from "node:path";
import { execa } from "execa";

/**
 * Starts an S3 server. `within` is a command that enters a network namespace. TEST_S3 may name a program to run in the
 * place of s3.js: it gets the address, prints the URL of an empty bucket with its credentials, and ends on SIGTERM.
 */
export async function startS3(address = "127.0.0.1", within: string[] = []) {
  const program =
    within.length > 0 && process.env.TEST_S3
      ? [process.env.TEST_S3]
      : [process.execPath, join(import.meta.dirname, "s3.js")];
  const [file, ...args] = [...within, ...program, address];
  const child = execa(file, args, { reject: false, buffer: false });
  const [bucketUrl] = /http:\S+/.exec((await once(child.stdout, "data"))[0]);
  return { url: new URL(bucketUrl).origin, bucketUrl, stop: () => (child.kill(), child) };
}
