import { McpServer, type CallToolResult, type ToolAnnotations } from "@modelcontextprotocol/server";
import * as z from "zod";
import { VERSION } from "../cli/installation.js";
import type { TroveClient } from "../sdk/client.js";
import { TroveError, TroveTimeoutError } from "../sdk/errors.js";
import { describeCheckpoint } from "../sdk/summary.js";
import type { ExecResult, FileResult } from "../sdk/types.js";

const INSTRUCTIONS =
  "A durable directory, workspace/, with a sandboxed bash on it. Call trove_bootstrap first. " +
  "Only files last from one command to the next. Leave notes for later in workspace/.trove/agent.md.";
const BASE64 = /^[\w+/-]*={0,2}$/;
const path = z.string().describe("Such as workspace/notes.md");

export function createServer(client: TroveClient): McpServer {
  const server = new McpServer({ name: "trove", version: VERSION }, { instructions: INSTRUCTIONS });
  const add = <Shape extends z.ZodRawShape>(
    name: string,
    { description, input, ...annotations }: { description: string; input: Shape } & ToolAnnotations,
    run: (input: z.output<z.ZodObject<Shape>>, signal: AbortSignal) => Promise<string>,
  ): void => {
    const inputSchema: z.ZodObject = z.object(input);
    server.registerTool(name, { description, inputSchema, annotations }, (given, { mcpReq }) =>
      resultOf(run(given as z.output<z.ZodObject<Shape>>, mcpReq.signal)),
    );
  };

  add(
    "trove_exec",
    {
      description: "Runs a command in a new bash on the workspace. Returns its exit code and output.",
      input: {
        command: z.string(),
        stdin: z.string().nullish(),
        timeout_ms: z.number().int().positive().nullish().describe("30,000 by default"),
      },
    },
    async ({ command, stdin, timeout_ms }, signal) =>
      execText(
        await client.execDetailed(command, {
          stdin: stdin ?? undefined,
          timeoutMs: timeout_ms ?? undefined,
          signal,
        }),
      ),
  );
  add(
    "trove_read",
    { description: "Reads up to 1 MiB of a text file.", input: { path }, readOnlyHint: true },
    async (input, signal) => {
      const { content, truncated, size_bytes } = await client.readFile(input.path, { signal });
      if (content === null)
        throw new TroveError(
          `${input.path} is binary (${size_bytes} bytes); inspect it with trove_exec`,
          415,
        );
      return truncated
        ? `${content}\n[cut at 1 MiB of ${size_bytes} bytes; read on with trove_exec]`
        : content;
    },
  );
  add(
    "trove_write",
    {
      description: "Creates or replaces a text file, and its parents.",
      input: { path, content: z.string() },
      idempotentHint: true,
    },
    async (input, signal) => wroteText(await client.write(input.path, input.content, { signal })),
  );
  add(
    "trove_put_base64",
    {
      description: "Creates or replaces a binary file.",
      input: { path, content_b64: z.string() },
      idempotentHint: true,
    },
    async (input, signal) =>
      wroteText(await client.upload(input.path, bytesOf(input.content_b64), { signal })),
  );
  const orient = async (signal: AbortSignal): Promise<string> =>
    (await client.bootstrap({ signal })).asSystemPromptBlock();
  add(
    "trove_bootstrap",
    {
      description: "Shows the recent files, init.sh and the note that was left for you.",
      input: {},
      readOnlyHint: true,
    },
    (_input, signal) => orient(signal),
  );
  add(
    "trove_undo",
    {
      description:
        "Takes the workspace back to before the last command that changed files, and so also takes back any write " +
        "since. Each call goes one step further. With checkpoint_id, goes to that state instead.",
      input: { checkpoint_id: z.string().nullish() },
      destructiveHint: true,
    },
    ({ checkpoint_id }, signal) => undoText(client, checkpoint_id, signal),
  );
  add(
    "trove_index",
    {
      description:
        "Makes a PDF, Office file, image, HTML, CSV or text file searchable, and writes its text as markdown.",
      input: { path },
    },
    async (input, signal) => {
      const { file_id, job_id } = await client.documents.index(input.path, { signal });
      const { status, error } = await client.documents.waitForJob(job_id, { signal });
      if (status !== "completed") throw new TroveError(error ?? `the job was ${status}`);
      return `indexed; its markdown is in workspace/documents/${file_id}/`;
    },
  );
  add(
    "trove_search",
    {
      description: "Finds the passages of indexed files that best match a query, by words and by meaning.",
      input: { query: z.string(), limit: z.number().int().positive().nullish().describe("5 by default") },
      readOnlyHint: true,
    },
    async ({ query, limit }, signal) => {
      const passages = await client.documents.search(query, { limit: limit ?? 5, signal });
      const shown = passages.map(
        ({ path, page, chunk_text }) => `workspace/${path}, page ${page}:\n${chunk_text}`,
      );
      return shown.join("\n\n") || "no match; trove_index makes a file searchable";
    },
  );
  server.registerPrompt(
    "trove_orient",
    { description: "The state of the workspace, to start a conversation with." },
    async ({ mcpReq }) => ({
      messages: [{ role: "user", content: { type: "text", text: await orient(mcpReq.signal) } }],
    }),
  );
  return server;
}

/** A failure of the API is text for the model to act on, as it is in Trove's server. */
async function resultOf(call: Promise<string>): Promise<CallToolResult> {
  const text = await call.catch((error: unknown) => {
    if (!(error instanceof TroveError)) throw error;
    const output = error instanceof TroveTimeoutError && error.result ? `\n${execText(error.result)}` : "";
    return `trove error${error.statusCode ? ` (HTTP ${error.statusCode})` : ""}: ${error.message}${output}`;
  });
  return { content: [{ type: "text", text }] };
}

function execText({
  exit_code,
  stdout,
  stderr,
  killed_by,
  stdout_truncated,
  stderr_truncated,
}: ExecResult): string {
  const remarks = [
    stderr && `--- stderr ---\n${stderr}`,
    (stdout_truncated || stderr_truncated) && "[the middle of the output was left out]",
    killed_by && `[killed at the limit on ${killed_by}]`,
  ];
  return remarks.reduce<string>(
    (text, remark) => (remark ? `${text}${text.endsWith("\n") ? "" : "\n"}${remark}` : text),
    `[exit ${exit_code}]${stdout}`,
  );
}

function wroteText({ path, size_bytes }: FileResult): string {
  return `wrote ${path} (${size_bytes} bytes)`;
}

/** Node would skip what is not base64, and so write other bytes than were meant. */
function bytesOf(given: string): Buffer {
  const text = given.replace(/^data:[^,]*;base64,/, "").replace(/\s/g, "");
  if (!BASE64.test(text) || text.replace(/=+$/, "").length % 4 === 1)
    throw new TroveError("content_b64 is not base64");
  return Buffer.from(text, "base64");
}

async function undoText(
  client: TroveClient,
  id: string | null | undefined,
  signal: AbortSignal,
): Promise<string> {
  const last = id ? null : await client.lastChange({ signal });
  const target = id || last?.checkpoint_id;
  if (!target) return "nothing to undo";
  const replaced = await client.restoreCheckpoint(target, { signal });
  const { changes, next_cursor } = await client.diff(replaced, { to: target, limit: 50, signal });
  return [
    last ? `undid: ${describeCheckpoint(last)}` : `restored ${target}`,
    ...changes.map(({ change, path }) => `${change} ${path}`),
    ...(next_cursor ? ["and more"] : []),
    `to take this back, call trove_undo with checkpoint_id ${replaced}`,
  ].join("\n");
}
