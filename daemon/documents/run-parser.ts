import { once } from "node:events";
import type { Client } from "@connectrpc/connect";
import type { ParseRequest } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import type { FileService } from "../../proto/gen/troved/storage/v1/files_pb.js";
import { MiB } from "../../proto/wire/limits.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { responseOf } from "../access/forward.js";
import { CappedOutput } from "../exec/capped-output.js";
import type { MountSession } from "../exec/mount-session.js";

/** What fits in one message. */
const OUTPUT_MAX_BYTES = 15 * MiB;
const COMPLAINT_MAX_BYTES = 2048;

/** Feeds one file to the parser, whose sandbox has no workspace and no network. It counts against the space's limits. */
export async function runParser(
  session: MountSession,
  files: Client<typeof FileService>,
  { workspaceId, space: name, path, order }: ParseRequest,
  signal: AbortSignal,
): Promise<{ output: Uint8Array; exitCode: number; killedBy?: string; complaint: string }> {
  const sandbox = await session.startParser({ workspaceId, name });
  const [stdout, stderr] = [new CappedOutput(OUTPUT_MAX_BYTES), new CappedOutput(COMPLAINT_MAX_BYTES)];
  const over = new AbortController();
  const kill = (): void => sandbox.kill();
  try {
    signal.throwIfAborted();
    signal.addEventListener("abort", kill);
    const input = sandbox.connect().on("error", kill);
    over.signal.addEventListener("abort", () => input.destroy());
    const feed = async (): Promise<never> => {
      for await (const answer of files.downloadFile(
        { namespace: { workspaceId, name }, request: { path } },
        over,
      )) {
        const { file, data } = responseOf(answer);
        if (file) input.write(`${file.sizeBytes} ${order}\n`);
        if (!input.write(data)) await once(input, "drain", over);
        reclaim(data.length);
      }
      return new Promise(() => {});
    };
    const ending = sandbox.run((stream, data) => {
      (stream === "stdout" ? stdout : stderr).append(data);
      if (stdout.isTruncated) kill();
      return true;
    });
    const { exitCode, killedBy } = await Promise.race([ending, feed()]);
    const complaint = stderr.bytes().toString();
    if (stdout.isTruncated) return { output: new Uint8Array(), exitCode, killedBy: "output", complaint };
    return { output: stdout.bytes(), exitCode, killedBy, complaint };
  } finally {
    over.abort();
    signal.removeEventListener("abort", kill);
    sandbox.discard();
  }
}
