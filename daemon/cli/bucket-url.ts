import type { BucketSettings } from "../../proto/wire/role.js";

const FORMS = "expected s3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX";

/**
 * `s3://bucket/prefix`, on Amazon or at `?endpoint=`; or `http(s)://host/bucket/prefix`. Credentials are the URL's user
 * and password, or else Amazon's usual variables. No error repeats the text, which may hold a secret.
 */
export function parseBucketUrl(text: string, env: NodeJS.ProcessEnv): BucketSettings {
  const url = urlOf(text, /^(s3|https?):$/, FORMS);
  const stranger = [...url.searchParams.keys()].find((name) => name !== "endpoint" && name !== "region");
  if (stranger !== undefined) throw invalid("its only parameters are endpoint and region");
  const names = url.pathname.split("/").filter(Boolean);
  const bucket = url.protocol === "s3:" ? url.hostname : names.shift();
  if (!bucket) throw invalid(FORMS);
  if (![bucket, ...names].every((name) => /^\w[\w.-]*$/.test(name)))
    throw invalid("the bucket and prefix may hold letters, digits, '.', '-' and '_'");

  const region = url.searchParams.get("region") || env.AWS_REGION || env.AWS_DEFAULT_REGION || "us-east-1";
  const endpoint =
    url.protocol === "s3:"
      ? url.searchParams.get("endpoint") || env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL
      : url.origin;
  // A certificate for *.s3 does not cover a name with dots.
  const onAmazon = bucket.includes(".")
    ? `https://s3.${region}.amazonaws.com/${bucket}`
    : `https://${bucket}.s3.${region}.amazonaws.com`;
  const account = url.username
    ? { accessKeyId: decoded(url.username), secretAccessKey: decoded(url.password) }
    : {
        accessKeyId: env.AWS_ACCESS_KEY_ID ?? "",
        secretAccessKey: env.AWS_SECRET_ACCESS_KEY ?? "",
        sessionToken: env.AWS_SESSION_TOKEN,
      };
  if (account.accessKeyId && !account.secretAccessKey)
    throw invalid("there is an access key's id, but no secret");
  return {
    url: endpoint
      ? `${urlOf(endpoint, /^https?:$/, "the endpoint must be an http:// or https:// URL").href.replace(/\/$/, "")}/${bucket}`
      : onAmazon,
    prefix: names.map((name) => `${name}/`).join(""),
    region,
    ...account,
  };
}

function urlOf(text: string, protocols: RegExp, complaint: string): URL {
  if (URL.canParse(text) && protocols.test(new URL(text).protocol)) return new URL(text);
  throw invalid(complaint);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid("a '%' in its credentials must be written %25");
  }
}

const invalid = (why: string): Error => new Error(`cannot use --bucket-url: ${why}`);
