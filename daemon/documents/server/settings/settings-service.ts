import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import {
  DocumentSettingsSchema,
  ProviderKeySchema,
  RoutingRuleSchema,
  type DocumentSettings,
  type DocumentSettingsService,
  type RoutingRule,
} from "../../../../proto/gen/troved/v1/document_settings_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { providerOwnerOf } from "../../protocol.js";
import { callerIn } from "../caller.js";
import { insert, sql } from "../catalog/sql.js";
import { checkChoice, checkCount, invalid } from "../check.js";
import type { Parts } from "../parts.js";
import { BASE_URLS, type ProviderRow } from "../providers/account.js";
import {
  checkModel,
  checkOptions,
  configOf,
  PROVIDERS,
  REMOTE_PROVIDERS,
  settingsOf,
  type Config,
  type Rule,
} from "./options.js";

const RULES_MAX = 100;

export function settingsService({ db, secrets, remote }: Parts): ServiceImpl<typeof DocumentSettingsService> {
  const workspaceIn = (context: HandlerContext): string => callerIn(context).workspaceId;
  const rulesIn = async (context: HandlerContext): Promise<{ rules: RoutingRule[] }> => ({
    rules: (await settingsOf(db, workspaceIn(context))).rules.map((rule) =>
      fromPlain(RoutingRuleSchema, rule),
    ),
  });

  return {
    async listProviderKeys(_, context) {
      const rows = await db.all<ProviderRow>(
        sql`SELECT * FROM providers WHERE workspace_id = ${workspaceIn(context)}`,
      );
      const keys = REMOTE_PROVIDERS.map((provider) => {
        const row = rows.find((one) => one.provider === provider);
        return fromPlain(ProviderKeySchema, {
          provider,
          base_url: BASE_URLS[provider],
          ...row,
          configured: row !== undefined,
        });
      });
      return { keys };
    },

    // The key and the URL are replaced together, so that a stored key can never be sent to a new address.
    async setProviderKey(request, context) {
      const [workspace_id, key] = [workspaceIn(context), request.key.trim()];
      const provider = checkChoice("provider", request.provider || " ", REMOTE_PROVIDERS)!;
      if (!/^[!-~]{0,4096}$/.test(key))
        throw invalid("key may hold only visible ASCII characters, up to 4,096");
      if (!key && !request.baseUrl) throw invalid("key is required, unless there is a base_url");
      const row: ProviderRow = {
        ...{ workspace_id, provider, updated_at: Date.now() },
        sealed_key: secrets.seal(providerOwnerOf(workspace_id, provider), key),
        base_url: request.baseUrl ? remote.checkBase("base_url", request.baseUrl) : BASE_URLS[provider],
        model: checkModel("model", request.model) ?? null,
      };
      await db.change(undefined, async (change) => {
        await change.all(
          sql`DELETE FROM providers WHERE workspace_id = ${workspace_id} AND provider = ${provider}`,
        );
        await change.all(insert("providers", row));
      });
      return {};
    },

    async deleteProviderKey({ provider }, context) {
      if (
        await db.get(
          sql`DELETE FROM providers WHERE workspace_id = ${workspaceIn(context)} AND provider = ${provider} RETURNING 1`,
        )
      )
        return {};
      throw refusal("not_found", "the workspace has no key for that provider");
    },

    getSettings: async (_, context) => ({
      settings: describe((await settingsOf(db, workspaceIn(context))).config),
    }),

    updateSettings(
      { defaultEmbeddingModel: embeddingModel, defaultChunking: chunking, defaultVariants: variants },
      context,
    ) {
      const [id, options] = [workspaceIn(context), checkOptions({ embeddingModel, chunking, variants })];
      return db.change(undefined, async (change) => {
        const settings = configOf((await settingsOf(change, id)).config, options);
        await change.all(
          insert(
            "organizations",
            { id, settings },
            "ON CONFLICT (id) DO UPDATE SET settings = excluded.settings",
          ),
        );
        return { settings: describe(settings) };
      });
    },

    listRoutingRules: (_, context) => rulesIn(context),

    async setRoutingRules(request, context) {
      checkCount("the number of rules", request.rules.length, 0, RULES_MAX);
      const row = { id: workspaceIn(context), rules: request.rules.map(checkRule) };
      await db.all(insert("organizations", row, "ON CONFLICT (id) DO UPDATE SET rules = excluded.rules"));
      return rulesIn(context);
    },
  };
}

function checkRule({ contentType, provider }: RoutingRule): Rule {
  const content_type = contentType.trim().toLowerCase().replace(/^\*$/, "*/*");
  if (!/^(\*\/\*|[\w.+-]{1,64}\/(\*|[\w.+-]{1,128}))$/.test(content_type))
    throw invalid("a rule's content_type must be like application/pdf or image/*");
  return { content_type, provider: checkChoice("provider", provider || " ", PROVIDERS)! };
}

function describe({ embedding_model, chunking, variants }: Config): DocumentSettings {
  return fromPlain(DocumentSettingsSchema, {
    default_embedding_model: embedding_model,
    default_chunking: chunking,
    default_variants: variants,
  });
}
