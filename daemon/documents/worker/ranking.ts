import { LOCAL_MODEL, type Mode } from "./choices.js";
import { embed } from "./embedder.js";
import type { Ranked, SpaceIndex } from "./space-index.js";
import { snippetOf, termsOf } from "./terms.js";

export interface Search {
  /** The indexes to look in. */
  paths: string[];
  query: string;
  mode: Mode;
  /** Each document appears once, with its best chunk. */
  isByDocument: boolean;
  offset: number;
  limit: number;
  /** The query by each remote model. */
  vectors: Map<string, Float32Array>;
}

export interface Hit {
  file_id: string;
  score: number;
  snippet: string;
  chunk_text: string;
  chunk_index: number;
  page: number;
}

export type Outcome = { hits: Hit[]; total: number } | { neededModels: string[] };

/** The usual constant of reciprocal rank fusion. */
const FUSION_K = 60;

type Placed = Ranked & { path: string };

export async function search(wish: Search, open: (path: string) => SpaceIndex): Promise<Outcome> {
  const { paths, query, mode, isByDocument, offset, limit, vectors } = wish;
  const models = new Set(mode === "text" ? [] : paths.flatMap((path) => open(path).models()));
  if (models.has(LOCAL_MODEL)) vectors.set(LOCAL_MODEL, (await embed([query]))[0]!.vector);
  const neededModels = [...models].filter((model) => !vectors.has(model));
  if (neededModels.length > 0) return { neededModels };

  const terms = termsOf(query);
  const keyOf = ({ document, id }: Ranked): string => (isByDocument ? document : `${document} ${id}`);
  const ranking = (find: (index: SpaceIndex) => Ranked[]): Placed[] => {
    const seen = new Set<string>();
    const all = paths.flatMap((path) => find(open(path)).map((one) => ({ ...one, path })));
    return all.sort(bestFirst).filter((one) => !seen.has(keyOf(one)) && seen.add(keyOf(one)));
  };
  const byWords = mode === "vector" ? [] : ranking((index) => index.byWords(terms));
  const byMeaning =
    mode === "text"
      ? []
      : ranking((index) =>
          index
            .models()
            .flatMap((model) => (vectors.has(model) ? index.byMeaning(model, vectors.get(model)!) : [])),
        );
  const ranked = {
    text: () => byWords.map((one) => ({ ...one, score: one.score / byWords[0]!.score })),
    vector: () => byMeaning.map((one) => ({ ...one, score: Math.min(one.score, 1) })),
    hybrid: () => fused([byWords, byMeaning], keyOf),
  }[mode]();
  const hits = ranked.slice(offset, offset + limit).flatMap(({ path, id, document, score }) => {
    const passage = open(path).passage(id);
    if (!passage) return [];
    const { text, position, page } = passage;
    return {
      file_id: document,
      score,
      snippet: snippetOf(text, terms),
      chunk_text: text,
      chunk_index: position,
      page,
    };
  });
  return { hits, total: ranked.length };
}

function bestFirst(a: Ranked, b: Ranked): number {
  return b.score - a.score || a.id - b.id;
}

/** Each keeps the chunk of the ranking in which it stands highest. One that leads all rankings scores 1. */
function fused(rankings: Placed[][], keyOf: (one: Ranked) => string): Placed[] {
  const all = new Map<string, Placed & { rank: number }>();
  for (const ranking of rankings) {
    for (const [rank, one] of ranking.entries()) {
      const other = all.get(keyOf(one));
      const score = (other?.score ?? 0) + (FUSION_K + 1) / (FUSION_K + 1 + rank) / rankings.length;
      all.set(keyOf(one), { ...(other && other.rank <= rank ? other : { ...one, rank }), score });
    }
  }
  return [...all.values()].sort(bestFirst);
}
