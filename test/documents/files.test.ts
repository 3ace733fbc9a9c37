import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { useServer } from "../server.js";
import { coversItsRoutes, roset, sample } from "./roset.js";

const server = useServer(["--quota-bytes", "8M"]);
const TIME = expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/);
const put = (url: string, body) => fetch(url, { method: "PUT", body });
const UNREAD = { skip_processing: true };

test("the server has no process for documents until one is used", async () => {
  await server.namespace().sh("true");
  expect(server.pidOf("daemon")).toBeGreaterThan(0);
  expect(server.log).not.toContain('"documents"');
});

test("an upload gets every variant, and commands can read it and its markdown", async () => {
  const api = roset(server);
  const { id, job, ...file } = await roset(server, "").upload("Café report.pdf", sample("report.pdf"), {
    space: api.name,
    metadata: { year: 2026 },
  });
  const path = `documents/${id}/Café report.pdf`;
  const size_bytes = sample("report.pdf").length;
  expect(file).toMatchObject({
    file_id: id,
    space: api.name,
    status: "uploaded",
    content_type: "application/pdf",
    size_bytes,
    path,
  });
  expect(job).toMatchObject({
    status: "completed",
    provider: "local",
    file_id: id,
    current_step: "completed",
    completed_at: TIME,
  });
  expect(job.variants_ready.toSorted()).toEqual([
    "embeddings",
    "markdown",
    "metadata",
    "searchable-index",
    "thumbnail",
  ]);
  expect(await api.files.sh(`wc -c <'${path}'; grep Lighthouse '${path}.md'`)).toBe(
    `${size_bytes}\n| Lighthouse | 40 | 7.25 |\n`,
  );
  expect(await api.get(`/files/${id}`)).toMatchObject({
    status: "completed",
    metadata: { year: "2026" },
    created_at: TIME,
  });

  const variant = (type) => api.get(`/files/${id}/variants/${type}`);
  expect(await variant("metadata")).toMatchObject({
    pageCount: 1,
    fileSize: size_bytes,
    language: { code: "en", name: "English" },
  });
  expect(await variant("searchable-index")).toMatchObject({ segmentCount: 1, termCount: expect.any(Number) });
  const { chunks, ...embeddings } = await variant("embeddings");
  expect(embeddings).toMatchObject({ model: "all-MiniLM-L6-v2", dimensions: 384, totalChunks: 1 });
  expect(chunks).toMatchObject([{ startPage: 1, endPage: 1, text: expect.stringContaining("ferry") }]);
  expect(Math.hypot(...chunks[0].embedding)).toBeCloseTo(1);
  expect((await api.get(`/files/${id}/variants`)).variants).toHaveLength(5);

  const download = await fetch((await api.get(`/files/${id}/download`)).url);
  expect(download.headers.get("content-disposition")).toBe(
    "attachment; filename*=UTF-8''Caf%C3%A9%20report.pdf",
  );
  expect(Buffer.from(await download.arrayBuffer()).equals(sample("report.pdf"))).toBe(true);
  expect(await api.ok("DELETE", `/files/${id}`)).toEqual({ deleted: true });
  await api.refuses("GET", `/jobs/${job.id}`, undefined, 404);
  expect(await api.files.sh("ls documents")).toBe("");
});

test("a signed URL takes the bytes once, which starts the job, and is good for nothing else", async () => {
  const key = await server.workspace().createKey();
  const api = roset(server, undefined, key.api_key);
  const { id, job_id, upload_url, status } = await api.post("/upload", {
    filename: "../../a.txt",
    variants: ["markdown"],
  });
  expect([status, (await api.get(`/jobs/${job_id}`)).status]).toEqual(["uploading", "queued"]);
  expect((await put(`${upload_url}x`, "forged")).status).toBe(401);
  await roset(server, api.name, upload_url.split("/").at(-1)).refuses("GET", `/files/${id}`, undefined, 403);
  expect([(await put(upload_url, "first")).status, (await put(upload_url, "first")).status]).toEqual([
    200, 200,
  ]);
  expect((await put(upload_url, "second")).status).toBe(409);
  await api.ended(job_id);
  expect(await api.files.read(`documents/${id}/a.txt.md`)).toBe("first\n");
  await server.workspace().ok("DELETE", `/keys/${key.key_id}`);
  expect((await put(upload_url, "first")).status).toBe(401);
  expect(server.log).not.toContain("ptk_");
});

test("a batch is followed to its end, and its jobs are cancelled, retried and run again", async () => {
  const api = roset(server);
  const variants = ["markdown"];
  const { batch_id, files } = await api.post("/upload/batch", {
    files: ["a.txt", "b.pdf"].map((filename) => ({ filename, variants })),
  });
  const [good, bad] = files;
  expect(await api.get(`/batches/${batch_id}`)).toMatchObject({ id: batch_id, total: 2, in_progress: 2 });
  expect(await api.post(`/jobs/${good.job_id}/cancel`)).toMatchObject({
    id: good.job_id,
    status: "cancelled",
  });
  for (const { upload_url } of files) await put(upload_url, "One. Two. ".repeat(20));
  expect((await api.ended(bad.job_id)).status).toBe("failed");
  expect((await api.get(`/jobs/${good.job_id}`)).status).toBe("cancelled");
  expect(await api.post(`/jobs/${good.job_id}/retry`, {})).toMatchObject({ status: "queued", retries: 1 });
  await api.ended(good.job_id);
  expect(await api.get(`/batches/${batch_id}`)).toMatchObject({
    completed: 1,
    failed: 1,
    in_progress: 0,
    status: "partial",
  });
  for (const verb of ["cancel", "retry"])
    await api.refuses("POST", `/jobs/${good.job_id}/${verb}`, {}, 409, /completed/);
  expect((await api.get("/jobs?status=failed")).jobs.map(({ id }) => id)).toEqual([bad.job_id]);

  const chunking = { strategy: "sentence", chunk_size: 50, chunk_overlap: 0 };
  const again = await api.post(`/files/${good.id}/process`, { chunking, variants: ["embeddings"] });
  expect(again).toMatchObject({ file_id: good.id, status: "queued" });
  await api.ended(again.job_id);
  const page = await api.get(`/files/${good.id}/variants/embeddings?offset=1&limit=2`);
  expect([page.totalChunks, page.chunks.length, page.next_offset]).toEqual([4, 2, 3]);
  const many = await api.post("/files/process-batch", { file_ids: [bad.id, "file-none"] });
  expect(many).toMatchObject({ queued: 1, skipped: 1, errors: [expect.stringContaining("file-none")] });
  await api.refuses("POST", `/jobs/${bad.job_id}/retry`, {}, 409, /later job/);
});

test("files are filtered, sorted, paged and deleted, and so is a space", async () => {
  const api = roset(server);
  const ids = [];
  for (const [name, team] of [
    ["b/%.txt", "x"],
    ["ça.txt", "y'\""],
    ["a.txt", "x"],
  ])
    ids.push((await api.upload("sent", name, { ...UNREAD, filename: name, metadata: { "te.am": team } })).id);
  await api.files.write("mine.txt", "kept");
  await api.post("/files", { path: "workspace/mine.txt", ...UNREAD });
  const names = async (query) =>
    (await api.get(`/files?${new URLSearchParams(query)}`)).files.map(({ filename }) => filename);
  expect(await names({})).toEqual(["mine.txt", "a.txt", "ça.txt", "b/%.txt"]);
  expect(await names({ "metadata.te.am": "y'\"" })).toEqual(["ça.txt"]);
  expect(await names({ search: "%" })).toEqual(["b/%.txt"]);
  expect(await names({ status: "completed" })).toEqual([]);
  const order = { sort_by: "filename", sort_order: "asc", limit: 2 };
  const { next_cursor: cursor } = await api.get(`/files?${new URLSearchParams(order)}`);
  expect([await names(order), await names({ ...order, cursor })]).toEqual([
    ["a.txt", "b/%.txt"],
    ["mine.txt", "ça.txt"],
  ]);

  expect((await api.get("/spaces")).spaces).toContainEqual({ space: api.name, file_count: 4 });
  expect(await api.get(`/spaces/${api.name}/stats`)).toMatchObject({
    total_files: 4,
    total_size_bytes: 23,
    status_counts: { uploaded: 4 },
  });
  expect(await api.ok("DELETE", "/files", { file_ids: [ids[0], "none"] })).toMatchObject({
    deleted: 1,
    errors: [{ file_id: "none" }],
  });
  await api.refuses("DELETE", `/spaces/${api.name}`, undefined, 409, /cascade/);
  expect(await api.ok("DELETE", `/spaces/${api.name}?cascade=true`)).toEqual({
    deleted: true,
    files_deleted: 3,
  });
  expect(await api.files.sh("find . -type f")).toBe("./mine.txt\n");
});

test.each([
  ["/upload", {}, 400, /filename is required/],
  ["/upload", { filename: "a", size_bytes: 2e8 }, 413, /100 MiB/],
  ["/upload", { filename: "a", space: "a/b" }, 400, /invalid namespace/],
  ["/upload", { filename: "a", provider: "llamaparse" }, 400, /local, reducto/],
  ["/upload", { filename: "a", variants: ["poem"] }, 400, /markdown, embeddings/],
  ["/upload", { filename: "a", chunking: { chunk_size: 100, chunk_overlap: 99 } }, 400, /half/],
  ["/upload", { filename: "a", content_type: "a/b\r\nX: y" }, 400, /content_type/],
  ["/upload", { filename: "a", metadata: { ...Array(51).fill("") } }, 400, /0 to 50/],
  ["/upload/batch", { files: [{ filename: "a" }, {}] }, 400, /filename/],
  ["/upload/batch", { files: [null] }, 400, /files/],
  ["/files", { path: "nothing" }, 404, /no file "nothing"/],
  ["/files/process-batch", {}, 400, /file_ids or connection_id/],
])("%s refuses %j, and stores nothing", async (route, body, status, cause) => {
  const api = roset(server);
  await api.refuses("POST", route, body, status, cause);
  expect((await api.get("/files")).files).toEqual([]);
});

test("a form that is cut off, lacks its file or passes the quota stores nothing", async () => {
  const api = roset(server);
  const send = (body, type = "multipart/form-data; boundary=b") =>
    api.fetch("/upload", { method: "POST", body, headers: { "content-type": type } });
  const part = (more) => `--b\r\nContent-Disposition: form-data; name="file"${more}\r\n\r\ntext`;
  for (const body of [part('; filename="a"'), `${part("")}\r\n--b--\r\n`, "", "nonsense"])
    expect((await send(body)).status, body).toBe(400);
  expect((await send("", "multipart/form-data")).status).toBe(400);
  expect(await api.send("big.txt", randomBytes(9e6))).toMatchObject({
    status: 402,
    body: { code: "QUOTA_EXCEEDED" },
  });
  await api.refuses("GET", "/files?cursor=nonsense", undefined, 400, /cursor/);
  expect((await api.get("/files")).files).toEqual([]);
});

coversItsRoutes(server, "files");
