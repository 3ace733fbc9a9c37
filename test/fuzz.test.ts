import { beforeAll, expect, test } from "vitest";
import { Random } from "../storage-node/testing.js";
import { roset, rosetAdmin } from "./documents/roset.js";
import { ALLOW_LOOPBACK, Receiver } from "./receiver.js";
import { useServer } from "./server.js";

const server = useServer([...ALLOW_LOOPBACK]);
const PIECES = [
  "/",
  "/",
  "",
  "0",
  "-1",
  "1e999",
  "NaN",
  "9".repeat(25),
  "\0",
  "\xff",
  "..",
  "%",
  "%00",
  "'",
  "n".repeat(3000),
  "null",
  "true",
  "{}",
  "[]",
  '"x"',
  "1.5",
];
let ns, papers;
beforeAll(async () => {
  [ns, papers] = [server.namespace(), roset(server)];
  await ns.write("d/f", "x");
});

test("a mangled cursor of any listing gives a page or a 400", async () => {
  const [admin, random, { url }] = [server.workspace(), new Random(11), await new Receiver().start()];
  const { webhook_id } = await admin.createWebhook(url);
  await rosetAdmin(server).post("/webhooks", { url, events: ["file.created"] });
  const { checkpoint_id } = await ns.exec("touch a b c");
  await ns.sh("rm c");
  await ns.sh("mkdir wide; touch wide/{1..1001}");
  for (const name of ["a.txt", "b.txt"]) await papers.post("/files", { filename: name });
  await server.namespace().write("f", "x");
  const listings = [
    ...[
      "/v1/files?recursive=true&path=wide&",
      "/v1/namespaces?",
      "/v1/checkpoints?",
      `/v1/checkpoints/${checkpoint_id}/diff?`,
    ].map((route) => [ns, route]),
    ...["/events?", `/webhooks/${webhook_id}/deliveries?`].map((route) => [admin, route]),
    ...["/files?", "/files?sort_by=size_bytes&", "/jobs?"].map((route) => [papers, route]),
    [rosetAdmin(server), "/webhook-events?"],
  ];
  for (const [client, route] of listings) {
    const first = await client.ok("GET", `${route}limit=1`);
    const cursor = first.next_cursor ?? first.nextCursor;
    expect(cursor, route).toBeTypeOf("string");
    const parts = Buffer.from(cursor, "base64url").toString("latin1").split("/");
    for (let round = 0; round < 40; round++) {
      const odd = () => random.pick(PIECES);
      const change = random.pick([odd, () => odd() + odd(), () => encodeURIComponent(`[${odd()},${odd()}]`)]);
      const text = parts
        .toSpliced(1 + random.below(parts.length), random.below(3), ...(random.below(8) ? [change()] : []))
        .join("/");
      const { status } = await client.call(
        "GET",
        `${route}limit=1&cursor=${Buffer.from(text, "latin1").toString("base64url")}`,
      );
      expect([200, 400, 422], `${route} ${JSON.stringify(text.slice(0, 100))}`).toContain(status);
    }
  }
});

test("any path is refused, or names one file for writing, reading and deleting", async () => {
  const random = new Random(11);
  const pieces = [
    "/",
    "/",
    ".",
    "..",
    "d",
    "f",
    "e",
    "workspace",
    "é",
    "\0",
    " ",
    "%2F",
    "?",
    "#",
    "\\",
    "\n",
    "n".repeat(128),
  ];
  let written = 0;
  for (let round = 0; round < 150; round++) {
    const path = Array.from({ length: 1 + random.below(5) }, () => random.pick(pieces)).join("");
    const { status, body } = await ns.call("POST", "/write", { path, content: `${round}` });
    expect([200, 400, 409, 422], JSON.stringify(path)).toContain(status);
    if (status !== 200) continue;
    written++;
    expect(await ns.read(body.path), JSON.stringify(path)).toBe(`${round}`);
    await ns.ok("POST", "/delete", { path });
    expect((await ns.call("GET", `/v1/files/content?path=${encodeURIComponent(body.path)}`)).status).toBe(
      404,
    );
  }
  expect(written).toBeGreaterThan(50);
});
