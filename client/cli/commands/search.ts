import { Option, type Command } from "commander";
import type { DocumentJob, Passage, SearchOptions } from "../../sdk/documents.js";
import { count } from "../arguments.js";
import { answer, clientOf, define, unboundClientOf, type Common } from "../context.js";
import { Exit } from "../failure.js";
import { note, say, styled } from "../terminal.js";

type Options = Common & Pick<SearchOptions, "mode" | "limit"> & { all?: boolean };

const ALL = ["--all", "in all namespaces that the key may use"] as const;

export function addSearchCommands(program: Command): void {
  define(
    program,
    "index <path...>",
    "make files of the namespace searchable, and keep them so",
    "namespace",
    "json",
  ).action(index);

  define(program, "search <query...>", "find passages in indexed files", "namespace", "json")
    .addOption(
      new Option("--mode <mode>", "by words, by meaning, or by both").choices(["hybrid", "text", "vector"]),
    )
    .option("--limit <n>", "the most files", count, 10)
    .option(...ALL)
    .action(async (words: string[], options: Options, command: Command) => {
      const { mode, limit, all } = options;
      const results = await (all ? unboundClientOf : clientOf)(command).documents.search(words.join(" "), {
        mode,
        limit,
      });
      answer(options, { results }, () => {
        if (results.length === 0) note(styled("dim", "(no match; trove index PATH makes a file searchable)"));
        for (const passage of results) {
          say(styled("cyan", placeOf(passage, options)), styled("dim", `  ${passage.score.toFixed(2)}`));
          say(`  ${passage.snippet}`);
        }
      });
    });

  define(program, "ask <question...>", "answer from indexed files", "namespace", "json")
    .option(...ALL)
    .action(async (words: string[], options: Options, command: Command) => {
      const found = await (options.all ? unboundClientOf : clientOf)(command).documents.ask(words.join(" "));
      answer(options, found, () => {
        for (const line of [...found.answer.split("\n"), ""]) say(line);
        for (const [at, passage] of found.sources.entries())
          say(styled("dim", `[${at + 1}] ${placeOf(passage, options)}`));
      });
    });
}

function placeOf({ space, path, page }: Passage, { all }: Options): string {
  return `${all ? `${space}: ` : ""}${path}${page > 1 ? `, page ${page}` : ""}`;
}

async function index(paths: string[], options: Common, command: Command): Promise<void> {
  const { documents } = clientOf(command);
  const ids: string[] = [];
  for (const path of paths) ids.push((await documents.index(path)).job_id);
  const jobs: DocumentJob[] = [];
  for (const [at, id] of ids.entries()) {
    const job = await documents.waitForJob(id);
    jobs.push(job);
    if (job.status !== "completed") process.exitCode = Exit.failed;
    if (options.json) continue;
    if (job.status === "completed") say(styled("green", `indexed ${paths[at]}`));
    else note(styled("red", `${paths[at]}: `), job.error ?? job.status);
  }
  answer(options, { jobs }, () => {});
}
