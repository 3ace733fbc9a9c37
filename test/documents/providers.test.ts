import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ALLOW_LOOPBACK } from "../receiver.js";
import { useServer } from "../server.js";
import { coversItsRoutes, roset, rosetAdmin, sample } from "./roset.js";
import { standIn } from "./stand-in.js";

const server = useServer(ALLOW_LOOPBACK);
const KEY = "the-providers-secret";
const TRANSCRIBE = "POST /audio/transcriptions";
const CHAT = "POST /chat/completions";

async function provide(provider: string, routes, more = {}) {
  const stand = await standIn(routes);
  await rosetAdmin(server).ok("PUT", "/org/provider-keys", {
    provider,
    key: `${KEY}\n`,
    base_url: stand.url,
    ...more,
  });
  onTestFinished(() => rosetAdmin(server).ok("DELETE", `/org/provider-keys/${provider}`));
  return stand;
}

test("Reducto gets the files that a rule sends to it, and its key is shown nowhere", async () => {
  const [admin, api] = [rosetAdmin(server), roset(server)];
  const { url, requests } = await provide("reducto", {
    "POST /upload": () => ({ file_id: "reducto://1" }),
    "POST /parse": () => ({
      job_id: "j",
      usage: { num_pages: 2 },
      result: { type: "url", url: `${url}/result` },
    }),
    "GET /result": () => ({ type: "full", chunks: [{ content: "One" }, { content: "Two" }] }),
  });
  const rule = { content_type: "application/pdf", provider: "reducto" };
  await admin.ok("PUT", "/org/routing-rules", {
    rules: [{ content_type: "application/*", provider: "gemini" }, rule],
  });
  expect((await admin.get("/org/routing-rules")).rules).toContainEqual(rule);
  const { id, job } = await api.upload("a.pdf", sample("report.pdf"), { variants: "markdown,thumbnail" });
  await admin.ok("PUT", "/org/routing-rules", { rules: [] });

  expect(job).toMatchObject({ provider: "reducto", variants_ready: ["markdown", "thumbnail"] });
  expect(await api.get(`/files/${id}/variants/markdown`)).toMatchObject({
    content: "One\n\nTwo\n",
    pageCount: 2,
    provider: "reducto",
  });
  expect(requests.map(({ headers }) => headers.authorization)).toEqual([
    `Bearer ${KEY}`,
    `Bearer ${KEY}`,
    undefined,
  ]);
  expect([requests[0].body.get("file").size, requests[1].body.input]).toEqual([
    sample("report.pdf").length,
    "reducto://1",
  ]);
  const { keys } = await admin.get("/org/provider-keys");
  expect(keys.filter(({ configured }) => configured)).toMatchObject([{ provider: "reducto", base_url: url }]);
  const directory = join(server.dataDir, "documents");
  const stored = readdirSync(directory)
    .filter((name) => name.startsWith("catalog"))
    .map((name) => readFileSync(join(directory, name), "latin1"));
  expect([JSON.stringify(keys), server.log, ...stored].filter((text) => text.includes(KEY))).toEqual([]);
});

test("Gemini gets a small file inline, and a large one by its Files API", async () => {
  const { url, requests } = await provide("gemini", {
    "POST /v1beta/models/gemini-flash-latest:generateContent": () => ({
      candidates: [
        {
          content: { parts: [{ text: "hm", thought: true }, { text: "```markdown\n# Seen\n```" }] },
          finishReason: "STOP",
        },
      ],
    }),
    "POST /upload/v1beta/files": (_, response) =>
      void response.writeHead(200, { "x-goog-upload-url": `${url}/session` }).end(),
    "POST /session": () => ({ file: { name: "files/f", uri: "uri-of-f", state: "ACTIVE" } }),
    "DELETE /v1beta/files/f": () => ({}),
  });
  for (const content of ["tiny", Buffer.alloc(15e6)])
    expect(await roset(server).markdownOf("a.png", content, { provider: "gemini" })).toBe("# Seen\n");
  const [inline, , upload, byName, deletion] = requests;
  expect(inline.headers["x-goog-api-key"]).toBe(KEY);
  expect(inline.body.contents[0].parts[0]).toEqual({
    inlineData: { mimeType: "image/png", data: btoa("tiny") },
  });
  expect([upload.body.length, byName.body.contents[0].parts[0].fileData.fileUri, deletion.route]).toEqual([
    15e6,
    "uri-of-f",
    "DELETE /v1beta/files/f",
  ]);
});

test("audio goes to Whisper, which is tried again after a 503 but not after a 401", async () => {
  const statuses = [401, 503];
  const answer = (_, response) =>
    statuses.length > 0
      ? void response.writeHead(statuses.shift()).end(`{"error": "bad ${KEY}"}`)
      : { text: "Hello." };
  const { requests } = await provide("whisper", { [TRANSCRIBE]: answer }, { model: "large-v3" });
  const api = roset(server);
  const { id, job } = await api.upload("talk.mp3", "ID3", { variants: "markdown" });
  expect(job).toMatchObject({
    provider: "whisper",
    error_code: "provider_error",
    error: "whisper: it refused the key",
  });
  await api.post(`/jobs/${job.id}/retry`);
  await api.ended(job.id);
  expect((await api.get(`/files/${id}/variants/markdown`)).content).toBe("Hello.\n");
  expect(requests.map(({ body }) => [body.get("model"), body.get("file").name])).toEqual(
    Array(3).fill(["large-v3", "talk.mp3"]),
  );
});

test("OpenAI reads, embeds, and answers in a stream", async () => {
  const [admin, api] = [rosetAdmin(server), roset(server)];
  let ending = "data: [DONE]\n\n";
  const { requests } = await provide("openai", {
    "POST /embeddings": ({ body }) => ({
      data: body.input.map((text, index) => ({
        index,
        embedding: /thirty|month/i.test(text) ? [3, 4] : [4, -3],
      })),
    }),
    [CHAT]({ body }, response) {
      if (!body.stream) return { choices: [{ message: { content: "Thirty days." }, finish_reason: "stop" }] };
      for (const content of ["In thirty", " days [1]."])
        response.write(`data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\r\n\r\n`);
      response.end(ending);
    },
  });
  const default_embedding_model = "text-embedding-3-small";
  await admin.ok("PUT", "/org/settings", { default_embedding_model });
  expect(await admin.get("/org/settings")).toMatchObject({
    default_embedding_model,
    default_chunking: { chunk_size: 1000 },
  });
  const { id } = await api.upload("terms.pdf", "%PDF-", {
    provider: "openai",
    variants: "markdown,embeddings",
  });
  await admin.ok("PUT", "/org/settings", { default_embedding_model: "all-MiniLM-L6-v2" });
  expect(requests[0].body.messages[0].content[0].file).toEqual({
    filename: "terms.pdf",
    file_data: `data:application/pdf;base64,${btoa("%PDF-")}`,
  });
  expect(await api.get(`/files/${id}/variants/embeddings`)).toMatchObject({
    model: default_embedding_model,
    dimensions: 2,
  });
  expect([
    await api.found("a month", { mode: "vector" }),
    await api.found("else", { mode: "vector" }),
  ]).toEqual([["terms.pdf"], []]);

  const question = "Within a month?";
  expect(await api.post("/qa", { question })).toMatchObject({
    answer: "In thirty days [1].",
    extracted: false,
    sources: [{ file_id: id }],
  });
  expect(JSON.parse(requests.at(-1).body.messages[1].content)).toMatchObject({
    question,
    passages: [{ text: "Thirty days." }],
  });
  const frames = async () => {
    const response = await api.fetch("/qa", {
      method: "POST",
      body: JSON.stringify({ question, stream: true }),
    });
    return (await response.text()).match(/(?<=^data: ).*/gm).map((line) => JSON.parse(line));
  };
  const chunks = [
    { type: "chunk", content: "In thirty" },
    { type: "chunk", content: " days [1]." },
  ];
  expect(await frames()).toMatchObject([
    ...chunks,
    { type: "sources", sources: [{ file_id: id }] },
    { type: "done" },
  ]);
  ending = "";
  expect(await frames()).toMatchObject([
    ...chunks,
    { type: "error", error: expect.stringContaining("ended before") },
  ]);
});

test("a base URL passes the address guard, and a redirect is not followed", async () => {
  const wish = { provider: "whisper", base_url: "http://[::1]:9/" };
  await rosetAdmin(server).refuses(
    "PUT",
    "/org/provider-keys",
    wish,
    400,
    /not a public address.*--webhook-allow/,
  );
  const { requests } = await provide("whisper", {
    [TRANSCRIBE]: (_, response) => void response.writeHead(307, { location: "/else" }).end(),
  });
  expect((await roset(server).upload("a.wav", "RIFF")).job.error).toMatch(/answered 307/);
  expect(requests).toHaveLength(1);
});

test("one space's slow jobs hold up no other's, a cancel ends its request, and the rest outlast a SIGKILL", async () => {
  let [isStuck, open] = [true, 0];
  await provide("whisper", {
    [TRANSCRIBE]: (_, response) =>
      isStuck ? void (open++, response.on("close", () => open--)) : { text: "At last." },
  });
  const api = roset(server);
  const jobs = [];
  while (jobs.length < 5) jobs.push((await api.send("a.wav", "RIFF", { variants: "markdown" })).body.job_id);
  await expect.poll(() => open).toBe(3);
  expect(await roset(server).markdownOf("a.txt", "prompt")).toBe("prompt\n");
  for (const id of [jobs.pop(), jobs.pop(), jobs.shift()]) await api.post(`/jobs/${id}/cancel`);
  await expect.poll(() => open).toBe(2);

  await server.stop("SIGKILL");
  await expect.poll(() => open).toBe(0);
  isStuck = false;
  await server.start();
  const completions = async () =>
    (await server.workspace().events({ namespace: api.name, types: "job.completed" })).map(
      ({ data }) => data.job_id,
    );
  await expect.poll(async () => (await completions()).sort(), { timeout: 20_000 }).toEqual(jobs);
  expect((await api.get("/jobs?status=cancelled")).jobs).toHaveLength(3);
});

coversItsRoutes(server, "providers");
