import { startS3 } from "./servers/bucket.js";
import { PostgresServer } from "./servers/postgres.js";

/** One PostgreSQL and one S3 server, in which tests make databases and buckets of their own. */
export default async function setup({ provide }) {
  // Only the cluster's drill crashes a database, and it has its own.
  const [postgres, s3] = await Promise.all([
    new PostgresServer("127.0.0.1", [], ["fsync=off"]).start(),
    startS3(),
  ]);
  provide("postgresUrl", postgres.url);
  provide("s3Url", s3.url);
  return async () => void (await Promise.all([postgres.remove(), s3.stop()]));
}
