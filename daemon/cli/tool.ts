import { spawn } from "node:child_process";

export interface ToolOutcome {
  exitCode: number | null;
  /** One line on why the tool failed, if it did. */
  problem?: string;
}

/** Runs a system tool with `stdin` as its descriptor 0. Loading execa would delay every start of the server. */
export function runTool(
  file: string,
  args: string[],
  stdin: number | "ignore" = "ignore",
): Promise<ToolOutcome> {
  return new Promise((resolve) => {
    const child = spawn(file, args, { stdio: [stdin, "ignore", "pipe"] });
    let stderr = "";
    child.stderr?.on("data", (data: Buffer) => (stderr += data.toString()));
    child.on("error", (error) =>
      resolve({ exitCode: null, problem: `cannot run ${file}: ${error.message}` }),
    );
    child.on("close", (exitCode) => {
      const problem = stderr.trim().split("\n")[0] || `${file} exited with ${exitCode}`;
      resolve(exitCode === 0 ? { exitCode } : { exitCode, problem });
    });
  });
}
