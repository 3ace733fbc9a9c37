import type { Chunking as AskedChunking } from "../../../../proto/gen/troved/v1/documents_pb.js";
import { LOCAL_MODEL } from "../../worker/choices.js";
import { STRATEGIES, type Chunking } from "../../worker/chunking.js";
import { sql, type Queries } from "../catalog/sql.js";
import { checkChoice, checkCount, invalid } from "../check.js";

export const VARIANT_TYPES = ["markdown", "embeddings", "metadata", "thumbnail", "searchable-index"] as const;
export type VariantType = (typeof VARIANT_TYPES)[number];

export const REMOTE_PROVIDERS = ["reducto", "gemini", "whisper", "openai"] as const;
export const PROVIDERS = ["local", ...REMOTE_PROVIDERS] as const;
export type RemoteProvider = (typeof REMOTE_PROVIDERS)[number];
export type Provider = (typeof PROVIDERS)[number];

export interface Config {
  embedding_model: string;
  chunking: Chunking;
  variants: VariantType[];
  skip_existing_variants?: boolean;
}

/** What a caller has asked for. The rest follows the workspace's settings. */
export interface Options extends Partial<Omit<Config, "chunking">> {
  provider?: Provider;
  chunking?: Partial<Chunking>;
}

export interface Rule {
  content_type: string;
  provider: Provider;
}

const DEFAULTS: Config = {
  embedding_model: LOCAL_MODEL,
  chunking: { strategy: "recursive", chunk_size: 1000, chunk_overlap: 200 },
  variants: [...VARIANT_TYPES],
};
const DEFAULT_RULES: Rule[] = [
  { content_type: "audio/*", provider: "whisper" },
  { content_type: "video/*", provider: "whisper" },
  { content_type: "*/*", provider: "local" },
];

export function checkModel(field: string, name: string): string | undefined {
  if (/^(\w[\w.:/@-]{0,127})?$/.test(name) && !name.includes("..")) return name || undefined;
  throw invalid(`${field} is not a model's name`);
}

export function checkOptions(asked: {
  provider?: string;
  embeddingModel: string;
  chunking?: AskedChunking;
  variants: string[];
}): Options {
  const { strategy = "", chunkSize, chunkOverlap } = asked.chunking ?? {};
  const chunking = {
    strategy: checkChoice("chunking.strategy", strategy, STRATEGIES),
    chunk_size: chunkSize === undefined ? undefined : checkCount("chunking.chunk_size", chunkSize, 50, 8000),
    chunk_overlap: chunkOverlap,
  };
  const variants = [
    ...new Set(asked.variants.map((type) => checkChoice("variants", type || " ", VARIANT_TYPES)!)),
  ];
  return {
    provider: checkChoice("provider", asked.provider ?? "", PROVIDERS),
    embedding_model: checkModel("embedding_model", asked.embeddingModel),
    chunking,
    variants: variants.length > 0 ? variants : undefined,
  };
}

/** An overlap that was not asked for shrinks to suit a smaller size. */
export function configOf(
  base: Config,
  { embedding_model, chunking: asked = {}, variants, skip_existing_variants }: Options,
): Config {
  const { strategy = base.chunking.strategy, chunk_size = base.chunking.chunk_size } = asked;
  const {
    chunk_overlap = chunk_size < base.chunking.chunk_size
      ? Math.floor((base.chunking.chunk_overlap * chunk_size) / base.chunking.chunk_size)
      : base.chunking.chunk_overlap,
  } = asked;
  if (2 * chunk_overlap > chunk_size)
    throw invalid("chunking.chunk_overlap may be at most half of chunk_size");
  return {
    embedding_model: embedding_model ?? base.embedding_model,
    chunking: { strategy, chunk_size, chunk_overlap },
    variants: variants ?? base.variants,
    skip_existing_variants,
  };
}

export async function settingsOf(
  db: Queries,
  workspaceId: string,
): Promise<{ config: Config; rules: Rule[] }> {
  const row = await db.get<{ settings: Config | null; rules: Rule[] | null }>(
    sql`SELECT settings, rules FROM organizations WHERE id = ${workspaceId}`,
  );
  const own = row?.rules ?? [];
  const left = DEFAULT_RULES.filter(
    (rule) => !own.some(({ content_type }) => content_type === rule.content_type),
  );
  return { config: row?.settings ?? DEFAULTS, rules: [...own, ...left] };
}

export function routeOf(rules: Rule[], contentType: string): Provider {
  const type = contentType.replace(/\s*;.*/, "").toLowerCase();
  const patterns = [type, type.replace(/\/.*/, "/*"), "*/*"];
  return patterns.flatMap((pattern) => rules.filter(({ content_type }) => content_type === pattern))[0]!
    .provider;
}
