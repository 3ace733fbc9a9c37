import { checkChoice, invalid } from "../check.js";
import type { ConnectionRow } from "../catalog/rows.js";
import type { Parts } from "../parts.js";
import type { Remote } from "../remote.js";
import { azureBucket } from "./azure.js";
import type { Access, Bucket } from "./bucket.js";
import { s3Bucket } from "./s3.js";

interface Kind {
  name: string;
  /** With the region, or a credential, in braces. Without it the connection must name its own. */
  endpoint?: string;
  region?: string;
  /** Where the keys are made. */
  source: string;
}

export const KINDS = {
  s3: {
    name: "Amazon S3",
    endpoint: "https://s3.{region}.amazonaws.com",
    region: "us-east-1",
    source: "an IAM user's access key",
  },
  gcs: {
    name: "Google Cloud Storage",
    endpoint: "https://storage.googleapis.com",
    region: "auto",
    source: "a service account's HMAC key",
  },
  azure_blob: {
    name: "Azure Blob Storage",
    endpoint: "https://{account_name}.blob.core.windows.net",
    region: "auto",
    source: "the storage account's access key",
  },
  r2: {
    name: "Cloudflare R2",
    endpoint: "https://{account_id}.r2.cloudflarestorage.com",
    region: "auto",
    source: "an R2 API token",
  },
  minio: { name: "MinIO, or any S3 server", region: "us-east-1", source: "an access key" },
  supabase_storage: {
    name: "Supabase Storage",
    endpoint: "https://{project_ref}.supabase.co/storage/v1/s3",
    source: "an S3 access key",
  },
  b2: { name: "Backblaze B2", endpoint: "https://s3.{region}.backblazeb2.com", source: "an application key" },
  do_spaces: {
    name: "DigitalOcean Spaces",
    endpoint: "https://{region}.digitaloceanspaces.com",
    source: "a Spaces access key",
  },
  wasabi: {
    name: "Wasabi",
    endpoint: "https://s3.{region}.wasabisys.com",
    region: "us-east-1",
    source: "an access key",
  },
} satisfies Record<string, Kind>;
type KindName = keyof typeof KINDS;

export function checkKind(provider: string): KindName {
  return checkChoice("provider", provider || " ", Object.keys(KINDS) as KindName[])!;
}

/** The names that `credentials` takes. */
export function credentialsOf(provider: KindName): string[] {
  const inEndpoint = /\{(account_id|project_ref)\}/.exec((KINDS[provider] as Kind).endpoint ?? "")?.[1];
  return provider === "azure_blob"
    ? ["account_name", "account_key"]
    : ["access_key_id", "secret_access_key", ...(inEndpoint ? [inEndpoint] : [])];
}

export interface Asked {
  provider: string;
  region: string;
  endpoint: string;
  credentials: Record<string, string>;
  bucket?: string;
}

export function checkAccess(remote: Remote, asked: Asked): Access {
  const provider = checkKind(asked.provider);
  const kind: Kind = KINDS[provider];
  const given = plainCredentials(asked.credentials);
  const [idName, secretName] = credentialsOf(provider) as [string, string];
  const [id = "", secret = ""] = [given[idName], given[secretName]];
  const isForeign = ["role_arn", "client_secret", "private_key", "service_account_json", "sas_token"].some(
    (name) => name in given,
  );
  if (isForeign || (provider === "azure_blob" ? secret && !id : !id !== !secret))
    throw invalid(
      `credentials must be ${idName} and ${secretName}, from ${kind.source}; this server assumes no role and has no identity of its own`,
    );
  if (![id, secret, given.session_token ?? ""].every((text) => /^[!-~]{0,4096}$/.test(text)))
    throw invalid("credentials may hold only visible ASCII characters");

  const values: Record<string, string | undefined> = { ...given, region: asked.region.trim() || kind.region };
  const label = (name: string): string => {
    if (/^[a-z0-9-]{1,63}$/i.test(values[name] ?? "")) return values[name]!;
    throw invalid(
      `${provider} needs ${name === "region" ? "a region" : `credentials.${name}, or an endpoint`}, of letters, digits and '-'`,
    );
  };
  const own = asked.endpoint || given.endpoint;
  if (!own && !kind.endpoint) throw invalid(`${provider} needs an endpoint`);
  const { bucket = "" } = asked;
  if (asked.bucket !== undefined && !/^\w[\w.-]{0,254}$/.test(bucket))
    throw invalid("bucket is required, and must be a bucket's name");
  return {
    ...{ id, secret, bucket, sessionToken: given.session_token, region: label("region") },
    endpoint: remote.checkBase(
      "endpoint",
      own || kind.endpoint!.replace(/\{(\w+)\}/, (_, name: string) => label(name)),
    ),
    isVirtual: provider === "s3" && !own && /^[a-z0-9-]+$/.test(bucket),
  };
}

/** With names in camel case, and an Azure connection string, brought to one form. */
function plainCredentials(given: Record<string, string>): Record<string, string | undefined> {
  const snake = (name: string): string =>
    name
      .trim()
      .replace(/(?<=[a-z])[A-Z]/g, "_$&")
      .toLowerCase();
  const named = (pairs: string[][]): Record<string, string> =>
    Object.fromEntries(pairs.map(([name = "", value = ""]) => [snake(name), value.trim()]));
  const own = named(Object.entries(given));
  const inString = named((own.connection_string ?? "").split(";").map((part) => part.split(/=(.*)/s)));
  const aliases = {
    access_key_id: own.access_key,
    secret_access_key: own.secret_key,
    endpoint: inString.blob_endpoint,
  };
  return { ...aliases, ...inString, ...own };
}

export function openBucket(remote: Remote, provider: string, access: Access): Bucket {
  return (provider === "azure_blob" ? azureBucket : s3Bucket)(remote, access);
}

export function bucketOf(
  { remote, secrets }: Parts,
  { id, provider, sealed_credentials }: ConnectionRow,
): Bucket {
  return openBucket(remote, provider, JSON.parse(secrets.open(id, sealed_credentials)) as Access);
}
