import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import type { Readable } from "node:stream";
import { fromBufferPromise } from "yauzl";
import { MiB } from "../../../proto/wire/limits.js";
import { messageOf } from "../../../proto/wire/message.js";
import { JobFailure } from "../failure.js";
import { LIMITS } from "./protocol.js";

/** Each stream fails as soon as it gives more than its member said that it would. */
async function eachMember(
  bytes: Buffer,
  visit: (name: string, open: () => Promise<Readable>) => Promise<unknown>,
): Promise<void> {
  const archive = await fromBufferPromise(bytes, { validateEntrySizes: true });
  let total = 0;
  if (archive.entryCount > LIMITS.members)
    throw new JobFailure("too_large", `the archive has more than ${LIMITS.members} members`);
  for await (const entry of archive.eachEntry()) {
    if (entry.isEncrypted()) throw new JobFailure("encrypted_file", "the archive is encrypted");
    if ((total += entry.uncompressedSize) > LIMITS.unpackedBytes)
      throw new JobFailure("too_large", `the archive expands to more than ${LIMITS.unpackedBytes / MiB} MiB`);
    await visit(entry.fileName, () => archive.openReadStreamPromise(entry));
  }
}

/** Unpacks all of it to nowhere, so that the libraries which come next meet no bomb. Returns the members' names. */
export async function checkArchive(bytes: Buffer): Promise<string[]> {
  const names: string[] = [];
  await eachMember(bytes, async (name, open) => names.push(name) && finished((await open()).resume())).catch(
    (error: unknown) => {
      if (error instanceof JobFailure) throw error;
      if (/too many bytes/.test(messageOf(error)))
        throw new JobFailure("too_large", "the archive expands past the size that it states");
      throw new JobFailure(
        "damaged_file",
        `the archive is damaged or cut off: ${messageOf(error).slice(0, 200)}`,
      );
    },
  );
  return names;
}

export async function textMembers(bytes: Buffer, pattern: RegExp): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  await eachMember(
    bytes,
    async (name, open) => pattern.test(name) && texts.set(name, (await buffer(await open())).toString()),
  );
  return texts;
}
