// `npm run record -- api` makes today's API the one that later releases must keep, and `-- data N` stores a sample of format N.
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { keysIn } from "../backing.js";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { fill, readAll } from "../sample-data.js";
import { Server } from "../server.js";
import { startS3 } from "../servers/bucket.js";
import { PostgresServer } from "../servers/postgres.js";
import { operationsOf } from "./openapi.js";
import { buf, namesNow, PROMISED_PROTOS, RELEASED } from "./surface.js";

const [what, format] = process.argv.slice(2);
const server = await new Server(ALLOW_LOOPBACK).start();
await (what === "api" ? recordApi() : recordData()).finally(() => server.remove());

async function recordApi() {
  const operations = operationsOf(await (await fetch(`${server.url}/openapi.json`)).json());
  writeFileSync(
    join(RELEASED, "routes.jsonl"),
    Object.entries(operations)
      .map((entry) => `${JSON.stringify(entry)}\n`)
      .join(""),
  );
  writeFileSync(join(RELEASED, "names.txt"), `${(await namesNow()).join("\n")}\n`);
  await buf(
    "build",
    ...PROMISED_PROTOS,
    "--exclude-source-info",
    "--output",
    join(RELEASED, "rpcs.binpb.gz"),
  );
}

async function recordData() {
  const [archive, work] = [join(RELEASED, `format-${Number(format)}.tar.gz`), join(server.home, "sample")];
  if (what !== "data" || !Number(format) || existsSync(archive))
    throw new Error("give `api`, or `data` and a format that has no sample yet");
  await fill(server);
  const expected = {
    credentials: server.credentials,
    answers: await readAll(server),
    events: await server.workspace().events(),
  };
  await server.stop();
  await server.operate("backup", join(work, "backup"));
  cpSync(server.dataDir, join(work, "data"), {
    recursive: true,
    filter: (path) => !/\/(run|ballast|.*lock(\.mdb)?)$/.test(path),
  });

  const [postgres, s3] = await Promise.all([new PostgresServer().start(), startS3()]);
  try {
    await server.operate(
      "node",
      "import",
      "--port",
      "0",
      "--node-name",
      "sample",
      "--database-url",
      postgres.url,
      "--bucket-url",
      s3.bucketUrl,
    );
    await execa("pg_dump", ["--no-owner", "--file", join(work, "database.sql"), postgres.url]);
    for (const key of await keysIn(s3.bucketUrl)) {
      mkdirSync(join(work, "bucket", key, ".."), { recursive: true });
      writeFileSync(
        join(work, "bucket", key),
        Buffer.from(await (await fetch(`${s3.url}/first/${key}`)).arrayBuffer()),
      );
    }
  } finally {
    await Promise.all([postgres.remove(), s3.stop()]);
  }
  writeFileSync(join(work, "expected.json"), JSON.stringify({ ...expected, madeAtMs: Date.now() }));
  await execa("tar", ["--owner=0", "--group=0", "-czf", archive, "-C", work, "."]);
}
