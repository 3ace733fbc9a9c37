import { rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { User } from "../client/cli.js";
import { descendantsOf, openFilesOf } from "../processes.js";
import { useServer } from "../server.js";
import { coversItsRoutes, roset } from "./roset.js";

const server = useServer();
const TEXTS = {
  "terms.txt": "Invoices must be settled within thirty days. Late ones bear interest.",
  "garden.txt": "Tomatoes need sunlight and regular watering. 請求書は不要です。",
};
let api, other;
beforeAll(async () => {
  [api, other] = [roset(server), roset(server)];
  await Promise.all([
    ...Object.entries(TEXTS).map(([name, text]) => api.upload(name, text)),
    other.upload("theirs.txt", "Invoices of another tenant."),
  ]);
});

test("text finds words in any form, vector finds meaning, and hybrid both", async () => {
  expect(await api.found("invoice settling")).toEqual(["terms.txt"]);
  expect(await api.found("請求書")).toEqual(["garden.txt"]);
  expect(await api.found("growing vegetables")).toEqual([]);
  for (const mode of ["vector", "hybrid"]) {
    expect((await api.found("growing vegetables", { mode }))[0]).toBe("garden.txt");
    expect((await api.found("payment deadline", { mode }))[0]).toBe("terms.txt");
  }
  expect(await api.post("/search", { query: "interest", limit: 1 })).toMatchObject({
    mode: "hybrid",
    query: "interest",
    results: [
      {
        score: 1,
        chunk_text: TEXTS["terms.txt"],
        snippet: expect.stringContaining("interest"),
        chunkIndex: 0,
      },
    ],
  });
  expect((await api.get("/files?search=tomatoes")).files).toMatchObject([{ filename: "garden.txt" }]);
});

test("quotes and operators are just text", async () => {
  for (const query of [
    '"invoices',
    "NOT invoices",
    "invoices AND (zebra OR",
    "text:invoices* ^NEAR(a b, 2) -",
    "invoices'; DROP TABLE chunks;--",
  ])
    expect(await api.found(query), query).toEqual(["terms.txt"]);
  expect(await api.found('"" * ()')).toEqual([]);
  await api.refuses("POST", "/search", { query: " " }, 400, /query is required/);
  await api.refuses("POST", "/search", { query: "a", mode: "fuzzy" }, 400, /hybrid, text, vector/);
});

test("a locked key and a portal token find nothing of another space", async () => {
  expect((await roset(server, "").found("invoices")).sort()).toEqual(["terms.txt", "theirs.txt"]);
  const key = await server.workspace().createKey({ namespace: api.name });
  const locked = roset(server, "", key.api_key);
  const { token, expires_at } = await locked.post("/portal/tokens", { space: api.name, ttl: 600 });
  const portal = roset(server, "", token);
  const [theirs] = (await other.get("/files")).files;
  for (const [one, place] of [
    [locked, ""],
    [portal, "/portal"],
  ]) {
    const { results } = await one.post(`${place}/search`, { query: "invoices of another tenant" });
    expect(results.map(({ space }) => space)).toEqual([api.name]);
    expect(JSON.stringify(await one.post(`${place}/qa`, { question: "invoices?" }))).not.toContain(
      "another tenant",
    );
    await one.refuses("POST", `${place}/search`, { query: "invoices", space: other.name }, 403);
    await one.refuses("GET", `${place}/files/${theirs.id}`, undefined, 404);
  }
  const { files } = await portal.get("/portal/files?search=terms");
  expect((await portal.get(`/portal/files/${files[0].id}`)).variants).toHaveLength(4);
  const { url } = await portal.get(`/portal/files/${files[0].id}/download`);
  expect(await (await fetch(url)).text()).toBe(TEXTS["terms.txt"]);

  const verified = () => roset(server, "", "none").get(`/portal/tokens/${token}/verify`);
  expect(await verified()).toEqual({ valid: true, space: api.name, expires_at });
  await server.workspace().ok("DELETE", `/keys/${key.key_id}`);
  expect([(await verified()).valid, (await fetch(url)).status]).toEqual([false, 401]);
  const brief = roset(server, "", (await api.post("/portal/tokens", { space: api.name, ttl: 1 })).token);
  await expect
    .poll(async () => (await brief.call("GET", "/portal/files")).status, { timeout: 3000 })
    .toBe(401);
});

test("with no model, the answer is the best passages, and says so", async () => {
  const question = "When must invoices be paid?";
  const answer = await api.post("/qa", { question, topK: 1 });
  expect(answer).toMatchObject({ question, extracted: true, sources: [{ filename: "terms.txt" }] });
  expect(answer.answer).toMatch(/is extracted.*thirty days/s);
});

test("search follows deletes, restores and edits, at once", async () => {
  const own = roset(server);
  const { files } = own;
  const checkpoint = async () => (await files.ok("POST", "/v1/checkpoints", {})).checkpoint_id;
  const restore = (id) => files.ok("POST", `/v1/checkpoints/${id}/restore`);
  const finds = async (names, query = "walrus") => {
    for (const mode of ["text", "vector"]) expect(await own.found(query, { mode })).toEqual(names);
  };
  await files.write("seed", "");
  const before = await checkpoint();
  const { id, path } = await own.upload("a.txt", "walrus");
  const after = await checkpoint();
  const { snapshot_id } = await files.ok("POST", "/v1/snapshots", {});
  const removals = [
    () => own.ok("DELETE", `/files/${id}`),
    () => files.sh("rm -r documents"),
    () => files.ok("POST", "/delete", { path }),
    () => files.sh("mv documents elsewhere"),
    () => restore(before),
  ];
  for (const remove of removals) {
    await remove();
    await finds([]);
    await own.refuses("GET", `/files/${id}`, undefined, 404);
    await restore(after);
    await finds(["a.txt"]);
  }
  await files.sh("rm -r documents");
  await files.ok("POST", `/v1/snapshots/${snapshot_id}/restore`);
  await finds(["a.txt"]);
  expect((await own.get("/jobs")).jobs).toEqual([]);

  await files.sh(`echo penguin >${path}`);
  expect(await own.found("walrus")).toEqual([]);
  await expect.poll(() => own.found("penguin"), { timeout: 20_000 }).toEqual(["a.txt"]);
  await files.ok("DELETE", `/v1/namespaces/${own.name}`);
  await finds([], "penguin");
  expect((await own.get("/spaces")).spaces.map(({ space }) => space)).not.toContain(own.name);
  const deletedButOpen = () =>
    descendantsOf(server.process.pid)
      .flatMap(({ pid }) => openFilesOf(pid))
      .filter((file) => /indexes.*deleted/.test(file));
  await expect.poll(deletedButOpen, { timeout: 20_000 }).toEqual([]);
});

test("indexes that are lost are made again from the namespace", async () => {
  rmSync(join(server.dataDir, "documents/indexes"), { recursive: true });
  expect(await api.found("payment deadline", { mode: "vector", limit: 1 })).toEqual(["terms.txt"]);
});

test("the CLI indexes, searches and asks", async () => {
  const user = new User(server);
  await user.ns.write("law/terms.txt", TEXTS["terms.txt"]);
  await user.ns.write("fake.pdf", "text");
  expect(await user.run(["index", "law/terms.txt", "fake.pdf"])).toMatchObject({
    exitCode: 1,
    stdout: "indexed law/terms.txt\n",
    stderr: expect.stringMatching(/^fake.pdf: .*holds text\n$/),
  });
  expect(await user.ok("search", "late", "invoices")).toBe(`law/terms.txt  1.00\n  ${TEXTS["terms.txt"]}\n`);
  expect(await user.ok("ask", "any interest?")).toMatch(/bear interest.\n\n\[1\] law\/terms.txt\n$/);
});

coversItsRoutes(server, "search");
