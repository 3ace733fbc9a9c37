import { posix } from "node:path";
import mime from "mime";
import type { NewDocument } from "../../../../proto/gen/troved/v1/documents_pb.js";
import { UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import { checkText } from "../../../exec/check-command.js";
import { newId, type DocumentRow, type Place } from "../catalog/rows.js";
import { checkCount, checkRequired, invalid } from "../check.js";
import { checkOptions } from "../settings/options.js";
import { folderOf, tooLarge } from "./shelf.js";

const METADATA_MAX = { keys: 50, keyBytes: 128, valueBytes: 1024 };
/** Leaves room for a variant's suffix. */
const NAME_MAX_BYTES = 230;
/** What clients say of any file. Browsers on Windows call CSV an Excel file. */
const VAGUE =
  /^(application\/(octet-stream|zip|x-zip-compressed|vnd\.ms-excel|x-www-form-urlencoded)|text\/plain|binary\/.*)?$/;

export function contentTypeOf(filename: string, stated = ""): string {
  const [, type = "", parameters = ""] = /^([^;]*)(.*)$/s.exec(stated)!;
  const named = mime.getType(filename);
  // The first is also the ending of TypeScript.
  const known = named === "video/mp2t" || !filename.includes(".") ? null : named;
  const essence = type.trim().toLowerCase();
  return ((VAGUE.test(essence) && known) || essence || "application/octet-stream") + parameters;
}

/** The filename as one name of a path. */
export function nameOnDisk(filename: string): string {
  const name = filename
    .replace(/.*[/\\](?=.)/s, "")
    .replace(/[\p{Cc}/]/gu, "_")
    .replace(/^\.\.?$/, "_");
  const ending = /\.\w{1,10}$/.exec(name)?.[0] ?? "";
  const stem = [...name.slice(0, name.length - ending.length)].slice(0, NAME_MAX_BYTES);
  while (Buffer.byteLength(stem.join("") + ending) > NAME_MAX_BYTES) stem.pop();
  return stem.join("") + ending;
}

/** The record of a document whose bytes have yet to arrive. */
export function newDocument(place: Place, filename: string, contentType: string): DocumentRow {
  const [id, now] = [newId("file"), Date.now()];
  return {
    ...{
      id,
      workspace_id: place.workspace_id,
      space: place.space,
      filename,
      path: `${folderOf(id)}/${nameOnDisk(filename)}`,
    },
    ...{
      content_type: contentTypeOf(filename, contentType),
      size_bytes: 0,
      status: "uploading",
      metadata: {},
      options: {},
    },
    ...{
      variants: [],
      facts: null,
      stored_bytes: 0,
      version: null,
      sha256: null,
      node_id: null,
      etag: null,
      job_id: null,
    },
    ...{ indexed_sha256: null, doubts: 0, gone_at: null, is_deleted: 0, created_at: now, updated_at: now },
  };
}

export function checkContentType(text: string): string {
  if (/^([\w.+-]{1,64}\/[\w.+-]{1,128} *(;[ -~]{0,128})?)?$/.test(text.trim())) return text.trim();
  throw invalid("content_type must be like application/pdf");
}

export function checkDocument(place: Place, asked: NewDocument): DocumentRow {
  const { path, metadata, sizeBytes, skipProcessing } = asked;
  checkText("path", path, 4095);
  const filename = checkRequired("filename", asked.filename || posix.basename(path), 1024);
  checkCount("the number of keys in metadata", Object.keys(metadata).length, 0, METADATA_MAX.keys);
  for (const [key, value] of Object.entries(metadata)) {
    checkText("a key of metadata", key, METADATA_MAX.keyBytes);
    checkText("a value of metadata", value, METADATA_MAX.valueBytes);
  }
  if (sizeBytes > UPLOAD_MAX_BYTES) throw tooLarge();
  const options = checkOptions(asked);
  return {
    ...newDocument(place, filename, checkContentType(asked.contentType)),
    metadata,
    size_bytes: Number(sizeBytes),
    options: skipProcessing ? null : options,
  };
}
