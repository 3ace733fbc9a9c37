import { create, fromBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import { UploadFileRequestSchema as Upload } from "../../gen/troved/storage/v1/files_pb.js";
import { encode } from "./encode.js";

test("bulk data is not copied, and the parts decode to the message", () => {
  const length = fc.constantFrom(0, 1, 32_767, 32_768, 300_000);
  const property = fc.property(length, fc.string(), fc.boolean(), (bytes, path, last) => {
    const data = new Uint8Array(bytes).fill(7);
    const message = { namespace: { name: path }, request: { path, data, last }, actor: { keyId: "k" } };
    const parts = encode(Upload, message);
    expect(parts.includes(data)).toBe(bytes >= 32_768);
    const decoded = fromBinary(Upload, Buffer.concat(parts));
    expect(Buffer.compare(decoded.request.data, data)).toBe(0);
    decoded.request.data = message.request.data = new Uint8Array();
    expect(decoded).toEqual(create(Upload, message));
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});
