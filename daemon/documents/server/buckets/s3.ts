import { AwsV4Signer } from "aws4fetch";
import { elementsIn, textIn } from "../../../../proto/wire/xml.js";
import type { Remote } from "../remote.js";
import { encodeKey, objectOf, queryOf, readXml, SIGNED_SECONDS, type Access, type Bucket } from "./bucket.js";

export function s3Bucket(
  remote: Remote,
  { endpoint, bucket, region, id, secret, sessionToken, isVirtual }: Access,
): Bucket {
  const base = isVirtual ? endpoint.replace("://", `://${bucket}.`) : `${endpoint}/${bucket}`;
  const signed = async (
    method: string,
    url: string,
    signQuery = false,
  ): Promise<{ url: string; headers: Record<string, string> }> => {
    if (!id) return { url, headers: {} };
    const signer = new AwsV4Signer({
      method,
      url,
      signQuery,
      service: "s3",
      region,
      accessKeyId: id,
      secretAccessKey: secret,
      sessionToken,
    });
    const request = await signer.sign();
    return { url: request.url.href, headers: Object.fromEntries(request.headers) };
  };
  const read = async (root: string, target: string, signal: AbortSignal): ReturnType<typeof readXml> => {
    const { url, headers } = await signed("GET", target);
    return readXml(remote, root, url, { headers, signal });
  };

  return {
    async list({ prefix, limit, cursor }, signal) {
      const query = queryOf({ "list-type": 2, prefix, "max-keys": limit, "continuation-token": cursor });
      const xml = await read("ListBucketResult", `${base}${isVirtual ? "/" : ""}?${query}`, signal);
      const objects = elementsIn(xml, "Contents").map((one) =>
        objectOf(...["Key", "Size", "ETag", "LastModified"].map((name) => textIn(one, name))),
      );
      return { objects, next: textIn(xml, "NextContinuationToken") || undefined };
    },
    async listBuckets(signal) {
      const xml = await read("ListAllMyBucketsResult", `${endpoint}/`, signal);
      return elementsIn(xml, "Bucket").map((one) => ({
        name: textIn(one, "Name") ?? "",
        region: textIn(one, "BucketRegion"),
      }));
    },
    sign: async (method, key) =>
      signed(method, `${base}/${encodeKey(key)}${id && `?X-Amz-Expires=${SIGNED_SECONDS}`}`, true),
  };
}
