import { execa, type Options, type Subprocess } from "execa";
import { KILLED_EXIT_CODE } from "../protocol.js";

const TEXT_MAX_CHARS = 8192;
const EXIT_LINE = /exit (\d+)\n$/;

export interface Outcome {
  /** That of SIGKILL if the shell itself ended. */
  exitCode: number;
  text: string;
}

/** An `sh` that stays inside some namespaces, and runs there what it is sent, one script at a time. */
export class ResidentShell {
  readonly ended: Promise<void>;
  private readonly child: Subprocess<{ stdio: "pipe" }>;
  private text = "";
  private isEnded = false;
  private onChange = (): void => {};

  /** `file` and `args` are a command that ends by running the rest of its arguments. */
  constructor([file, ...args]: [string, ...string[]], user: Pick<Options, "uid" | "gid"> = {}) {
    const options = { ...user, cwd: "/", buffer: false, reject: false, cleanup: false };
    const child = execa(file, [...args, "sh", "-s"], { ...options, stdio: "pipe" });
    this.child = child;
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.on("data", (data: Buffer) => {
        this.text = (this.text + data.toString()).slice(-TEXT_MAX_CHARS);
        this.onChange();
      });
    }
    // The streams end, and so does this, only when all that the shell started has ended too.
    this.ended = child.then(({ originalMessage = "" }) => {
      this.text += originalMessage;
      this.isEnded = true;
      this.onChange();
    });
  }

  get pid(): number {
    return this.child.pid ?? -1;
  }

  get isAlive(): boolean {
    return !this.isEnded;
  }

  /** `onText` is given all that the script has printed so far, whenever there is more. */
  run(script: string, onText?: (text: string) => void): Promise<Outcome> {
    return new Promise((resolve) => {
      this.onChange = (): void => {
        const exit = EXIT_LINE.exec(this.text);
        const text = this.text.slice(0, exit?.index);
        onText?.(text);
        if (!exit && !this.isEnded) return;
        this.text = "";
        this.onChange = (): void => {};
        resolve({ exitCode: Number(exit?.[1] ?? KILLED_EXIT_CODE), text });
      };
      if (this.isEnded) return this.onChange();
      this.child.stdin.write(`{ ${script}\n} 2>&1; echo "exit $?"\n`);
    });
  }

  /** Runs a script that must succeed. */
  async must(script: string): Promise<void> {
    const { exitCode, text } = await this.run(script);
    if (exitCode !== 0) throw new Error(text.trim() || `a sandbox's set-up exited with ${exitCode}`);
  }

  close(): Promise<void> {
    this.child.stdin.end();
    return this.ended;
  }
}
