import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, test } from "vitest";
import { filesIn } from "../../daemon/backup/manifest.js";
import { newBucket, newDatabase } from "../backing.js";
import { readAll } from "../sample-data.js";
import { ownServer } from "../server.js";
import { RELEASED } from "./surface.js";

describe.for(readdirSync(RELEASED).filter((name) => name.startsWith("format-")))("%s", (archive) => {
  async function unpack() {
    const server = ownServer();
    server.backing = [];
    await execa("tar", ["-xzf", join(RELEASED, archive), "-C", server.home]);
    return { server, at: (path) => join(server.home, path) };
  }

  async function expectWhole(server) {
    const { madeAtMs, credentials, answers, events } = JSON.parse(
      readFileSync(join(server.home, "expected.json"), "utf8"),
    );
    server.env = {
      NODE_OPTIONS: `--import=${join(RELEASED, "clock.js")}`,
      CLOCK_BACK_MS: `${Date.now() - madeAtMs}`,
    };
    await server.start();
    server.credentials = credentials;
    expect((await server.workspace().events()).slice(0, events.length)).toMatchObject(events);
    expect(await readAll(server)).toMatchObject(answers);
    expect(await server.namespace("fork").sh("echo more >>hard; cat a/b/f")).toBe("one\nmore\n");
    expect((await server.operate("fsck")).stdout).toContain("clean");
  }

  test("a data directory opens whole, and its backup restores", async () => {
    const { server, at } = await unpack();
    await expectWhole(server);
    await server.stop();
    server.dataDir = at("restored");
    expect((await server.operate("restore", at("backup"))).exitCode).toBe(0);
    expect((await server.operate("fsck")).stdout).toMatch(/^Checked [1-9].*clean/);
  });

  test("a cluster's database and bucket open whole on a new host", async () => {
    const [{ server, at }, database, bucket] = [await unpack(), await newDatabase(), await newBucket()];
    await execa("psql", ["--quiet", "--set=ON_ERROR_STOP=1", "--file", at("database.sql"), database]);
    for (const key of await filesIn(at("bucket")))
      await fetch(`${bucket.replace("test:dummy@", "")}/${key}`, {
        method: "PUT",
        body: readFileSync(at(`bucket/${key}`)),
      });
    server.dataDir = at("new");
    server.flags = [
      "--database-url",
      database,
      "--bucket-url",
      bucket,
      "--secret-key-file",
      at("data/secret.key"),
    ];
    await expectWhole(server);
  });
});
