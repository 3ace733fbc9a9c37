import { createHmac } from "node:crypto";
import { elementsIn, textIn } from "../../../../proto/wire/xml.js";
import type { Remote } from "../remote.js";
import { encodeKey, objectOf, queryOf, readXml, SIGNED_SECONDS, type Access, type Bucket } from "./bucket.js";

/** It fixes which fields a signature covers. */
const VERSION = "2020-12-06";

/** Every request bears a shared access signature, made with the account's key. */
export function azureBucket(remote: Remote, { endpoint, bucket, id: account, secret }: Access): Bucket {
  const signature = (
    sp: string,
    more: Record<string, string>,
    fields: (expiry: string) => string[],
  ): string => {
    const se = new Date(Date.now() + 1000 * SIGNED_SECONDS).toISOString().replace(/\.\d+/, "");
    const sig = createHmac("sha256", Buffer.from(secret, "base64"))
      .update(fields(se).join("\n"))
      .digest("base64");
    return secret && queryOf({ sv: VERSION, sp, se, ...more, sig });
  };
  const forResource = (sp: string, sr: "b" | "c", path: string): string =>
    signature(sp, { sr }, (se) => [
      sp,
      "",
      se,
      `/blob/${account}/${path}`,
      "",
      "",
      "",
      VERSION,
      sr,
      ...Array<string>(7).fill(""),
    ]);

  return {
    async list({ prefix, limit, cursor }, signal) {
      const query = queryOf({
        restype: "container",
        comp: "list",
        prefix,
        maxresults: limit,
        marker: cursor,
      });
      const xml = await readXml(
        remote,
        "EnumerationResults",
        `${endpoint}/${bucket}?${query}&${forResource("l", "c", bucket)}`,
        { signal },
      );
      const objects = elementsIn(xml, "Blob").map((one) =>
        objectOf(...["Name", "Content-Length", "Etag", "Last-Modified"].map((name) => textIn(one, name))),
      );
      return { objects, next: textIn(xml, "NextMarker") || undefined };
    },
    async listBuckets(signal) {
      const forAccount = signature("l", { ss: "b", srt: "s" }, (se) => [
        account,
        "l",
        "b",
        "s",
        "",
        se,
        "",
        "",
        VERSION,
        "",
        "",
      ]);
      const xml = await readXml(remote, "EnumerationResults", `${endpoint}/?comp=list&${forAccount}`, {
        signal,
      });
      return elementsIn(xml, "Container").map((one) => ({ name: textIn(one, "Name") ?? "" }));
    },
    sign: (method, key) =>
      Promise.resolve().then(() => ({
        url: `${endpoint}/${bucket}/${encodeKey(key)}?${forResource(method === "GET" ? "r" : "cw", "b", `${bucket}/${key}`)}`,
        headers: Object.fromEntries(method === "PUT" ? [["x-ms-blob-type", "BlockBlob"]] : []),
      })),
  };
}
