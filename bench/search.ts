import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { ALLOW_LOOPBACK } from "../test/receiver.js";
import { PROJECT } from "../test/server.js";
import { roset, rosetAdmin } from "../test/documents/roset.js";
import { inTurns, report, timeMs } from "./report.js";
import { rest, withServer } from "./setting.js";

const CHUNKS = { distinct: 4000, perFile: 500, small: 10_000, large: 100_000 };
const WORDS = { chunk: 130, query: 10 };
const QUERIES = 201;

/** Prose of this project's dependencies, cut into paragraphs of one length. */
function paragraphs() {
  const root = join(PROJECT, "node_modules");
  const names = readdirSync(root, { recursive: true }).filter((name) => /\.(md|d\.ts)$/.test(name));
  const lines = new Set(names.sort().flatMap((name) => readFileSync(join(root, name), "utf8").split("\n")));
  const words = [...lines]
    .filter((line) => /( [a-z]+){6}/.test(line))
    .flatMap((line) => line.match(/\b[A-Za-z]{1,14}\b/g) ?? []);
  if (words.length < CHUNKS.distinct * WORDS.chunk) throw new Error(`there are only ${words.length} words`);
  return Array.from({ length: CHUNKS.distinct }, (_, at) =>
    words.slice(at * WORDS.chunk, (at + 1) * WORDS.chunk).join(" "),
  );
}

/** Uploads each text as a chunk, and returns the files' ids. */
async function fill(api, texts: string[], embedding_model: string) {
  const ids = [];
  for (let at = 0; at < texts.length; at += CHUNKS.perFile) {
    const fields = {
      embedding_model,
      variants: "embeddings",
      chunking: { strategy: "paragraph", chunk_size: 2000 },
    };
    ids.push((await api.send("text.txt", texts.slice(at, at + CHUNKS.perFile).join("\n\n"), fields)).body.id);
  }
  while ((await api.get(`/spaces/${api.name}/stats`)).status_counts.completed < ids.length) {
    const [failed] = (await api.get("/jobs?status=failed")).jobs;
    if (failed) throw new Error(failed.error);
    await delay(1000);
  }
  return ids;
}

/**
 * The local model would take half an hour over the large space. So it embeds the distinct texts once, and an endpoint
 * on loopback serves those vectors again, each time with a little noise.
 */
export function search() {
  return withServer(async (server) => {
    const texts = paragraphs();
    const queries = Array.from({ length: QUERIES }, (_, at) =>
      texts[(at * 7919) % texts.length].split(" ", WORDS.query).join(" "),
    );
    const [seed, vectors] = [roset(server, "seed"), new Map()];
    const embedMs = await timeMs(async () => {
      for (const id of await fill(seed, [...texts, ...queries], "all-MiniLM-L6-v2"))
        for (const { text, embedding } of (await seed.get(`/files/${id}/variants/embeddings?limit=1000`))
          .chunks)
          vectors.set(text, embedding);
    });
    console.log(`the local model embeds ${Math.round((1000 * vectors.size) / embedMs)} chunks a second`);

    const noisy = (text) =>
      vectors.get(text).map((value) => Math.round(1000 * value + 30 * (Math.random() - 0.5)));
    const endpoint = createServer(async (request, response) =>
      response.end(
        JSON.stringify({
          data: (await json(request)).input.map((text, index) => ({ index, embedding: noisy(text) })),
        }),
      ),
    );
    await once(endpoint.listen(0, "127.0.0.1").unref(), "listening");
    await rosetAdmin(server).ok("PUT", "/org/provider-keys", {
      provider: "openai",
      base_url: `http://127.0.0.1:${endpoint.address().port}`,
    });
    for (const size of ["small", "large"])
      await fill(
        roset(server, size),
        Array.from({ length: CHUNKS[size] }, (_, at) => texts[at % texts.length]),
        "copies",
      );

    for (const mode of ["hybrid", "text", "vector"]) {
      const side = (space) => (round) =>
        timeMs(() => rest(server, space, "/roset/v1/search", { query: queries[round], mode }));
      const [measured, baseline] = await inTurns(QUERIES, ["large", "small"].map(side));
      report({
        what: `${mode} search, 100,000 chunks / 10,000`,
        measured,
        baseline,
        unit: "ms",
        target: mode === "hybrid" ? 3 : undefined,
      });
    }
  }, ALLOW_LOOPBACK);
}
