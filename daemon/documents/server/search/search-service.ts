import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import {
  PassageSchema,
  type Passage,
  type SearchService,
} from "../../../../proto/gen/troved/v1/document_search_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { JobFailure } from "../../failure.js";
import { MODES } from "../../worker/choices.js";
import type { Search } from "../../worker/ranking.js";
import { askedReach, callerIn, limited, within } from "../caller.js";
import type { DocumentRow, Place } from "../catalog/rows.js";
import { listOf, sql } from "../catalog/sql.js";
import { checkChoice, checkCount, checkRequired, invalid } from "../check.js";
import type { Follower } from "../files/follower.js";
import type { Parts } from "../parts.js";
import { Account } from "../providers/account.js";
import { embedTexts } from "../providers/embeddings.js";
import { chat } from "../providers/openai.js";
import { rethrow } from "../remote.js";
import { Turns } from "../../../../proto/wire/turns.js";
import { extractedAnswer, promptFor } from "./answers.js";

const QUERY_MAX_BYTES = 4096;
const SPACES_MAX = 500;
const WAIT_MS = { embedding: 30_000, answer: 300_000 };

type Wish = Omit<Search, "paths" | "vectors"> & { space: string };

export function searchService(parts: Parts, follower: Follower): ServiceImpl<typeof SearchService> {
  const { db, indexes } = parts;
  /** A tenant has one search with the worker at a time, so that many of them delay no other's by much. */
  const turns = new Turns();

  async function passages(
    { space, ...wish }: Wish,
    context: HandlerContext,
  ): Promise<{ results: Passage[]; total: number }> {
    const reach = askedReach(callerIn(context), space);
    await follower.catchUp(reach);
    const places = await db.all<Place>(
      sql`SELECT * FROM spaces WHERE ${within(reach)} AND is_indexed = 1 AND documents > 0 LIMIT ${SPACES_MAX + 1}`,
    );
    if (places.length > SPACES_MAX)
      throw invalid(`space is required, since more than ${SPACES_MAX} have documents`);
    for (const vectors = new Map<string, Float32Array>(); ;) {
      const outcome = await turns.take(`${reach.workspace_id}/${reach.space}`, () => {
        context.signal.throwIfAborted();
        return indexes.search(places, { ...wish, vectors });
      });
      if ("hits" in outcome) {
        const rows = await db.all<DocumentRow>(
          sql`SELECT id, workspace_id, space, filename, path, gone_at FROM documents WHERE id IN ${listOf(outcome.hits.map(({ file_id }) => file_id))}`,
        );
        const results = outcome.hits.flatMap((hit) =>
          rows
            .filter(({ id, gone_at }) => id === hit.file_id && !gone_at)
            .map((row) => fromPlain(PassageSchema, { ...row, ...hit })),
        );
        return { results, total: outcome.total };
      }
      for (const model of outcome.neededModels) {
        const [embedding] = await embedTexts(
          parts,
          reach.workspace_id,
          { model, texts: [wish.query] },
          limited(context, WAIT_MS.embedding),
        ).catch((error: unknown) => {
          if (error instanceof JobFailure)
            throw refusal("conflict", `documents here have the model ${model}, but ${error.message}`);
          return rethrow(error);
        });
        vectors.set(model, embedding!.vector);
      }
    }
  }

  return {
    async search(request, context) {
      const query = checkRequired("query", request.query, QUERY_MAX_BYTES);
      const mode = checkChoice("mode", request.mode, MODES) ?? "hybrid";
      const limit = checkCount("limit", request.limit || 20, 1, 100);
      const found = await passages(
        { query, mode, limit, offset: request.offset, space: request.space, isByDocument: true },
        context,
      );
      return { ...found, query: request.query, mode };
    },

    async *answer({ space, topK, ...request }, context) {
      const query = checkRequired("question", request.question, QUERY_MAX_BYTES);
      const limit = checkCount("top_k", topK || 5, 1, 20);
      const { results: sources } = await passages(
        { query, mode: "hybrid", limit, offset: 0, space, isByDocument: false },
        context,
      );
      const account = await Account.find(
        parts,
        callerIn(context).workspaceId,
        "openai",
        limited(context, WAIT_MS.answer),
      );
      const extracted = !account || sources.length === 0;
      try {
        for await (const content of extracted
          ? extractedAnswer(sources)
          : chat(account, promptFor(query, sources)))
          yield { content };
      } catch (error) {
        rethrow(error);
      }
      yield { sources, extracted };
    },
  };
}
