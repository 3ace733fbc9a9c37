import type { FileInfo, ListResult } from "./types.js";

export const INIT_PATH = "workspace/.trove/init.sh";
export const MEMORY_PATH = "workspace/.trove/agent.md";
const RECENT_FILES = 10;

/** What an agent should know of a namespace when it starts. */
export class WorkspaceBootstrap {
  /** Outside `.trove/`. */
  readonly file_count: number;
  readonly last_modified_at: string | null;
  readonly recent_files: FileInfo[];
  /** The namespace has more files than were looked at. */
  readonly truncated: boolean;

  constructor(
    readonly namespace: string,
    listing: ListResult,
    readonly init_script: string | null,
    /** The note that the last agent left in `.trove/agent.md`. */
    readonly agent_memory: string | null,
  ) {
    const files = listing.filter(({ is_dir, path }) => !is_dir && !path.startsWith("workspace/.trove/"));
    files.sort((a, b) => Date.parse(b.modified_at) - Date.parse(a.modified_at));
    this.file_count = files.length;
    this.last_modified_at = files[0]?.modified_at ?? null;
    this.recent_files = files.slice(0, RECENT_FILES);
    this.truncated = listing.truncated;
  }

  /** Only its first and last lines start in the first column, whatever the files hold or are called. */
  asSystemPromptBlock(): string {
    const recent = this.recent_files.map(
      ({ path, size_bytes }) => `${linesOf(path).join("\\n")} (${size_bytes}B)`,
    );
    const edited = `${this.file_count}; last edited ${this.last_modified_at}`;
    const [script, note] = [this.init_script?.trim(), this.agent_memory?.trim()];
    const lines = [
      `namespace: ${this.namespace}`,
      `files: ${this.file_count > 0 ? edited : "0 (empty)"}${this.truncated ? " (more, truncated)" : ""}`,
      recent.length > 0 ? `recent: ${recent.join(", ")}` : [],
      script ? `init.sh: ${linesOf(script).join("; ")}` : [],
      note ? ["last_session: |", ...linesOf(note).map((line) => `  ${line}`)] : [],
    ].flat();
    return ["<workspace>", ...lines.map((line) => `  ${line}`), "</workspace>"].join("\n");
  }
}

function linesOf(text: string): string[] {
  return text.split(/\r\n|[\n\r\u0085\u2028\u2029]/);
}
