import { Argument, type Command } from "commander";
import { define } from "../context.js";
import { profilesFile } from "../profiles.js";
import { say } from "../terminal.js";

/** Each hands the words before the cursor to `trove __complete`, and falls back on file names. */
const SCRIPTS: Record<string, string> = {
  bash: `_trove() {
  mapfile -t COMPREPLY < <(trove __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _trove trove
`,
  zsh: `#compdef trove
_trove() {
  local -a found=(\${(f)"$(trove __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -- $found; else _files; fi
}
compdef _trove trove
`,
  fish: `function __trove_complete
  set -l current (commandline -ct)
  trove __complete -- (commandline -opc)[2..] "$current" 2>/dev/null
end
complete -c trove -a '(__trove_complete)'
`,
};

export function addCompletion(program: Command): void {
  define(program, "completion", "print a completion script, as in: source <(trove completion bash)")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => void process.stdout.write(SCRIPTS[shell]!));
  program.command("__complete [words...]", { hidden: true }).action((words: string[]) => {
    const start = words.pop() ?? "";
    for (const word of candidatesAfter(program, words, start)) if (word.startsWith(start)) say(word);
  });
}

function candidatesAfter(program: Command, words: string[], start: string): readonly string[] {
  let command = program;
  for (const [index, word] of words.entries()) {
    if (words[index - 1] !== "--profile")
      command = command.commands.find((one) => one.name() === word) ?? command;
  }
  const help = command.createHelp();
  const options = help.visibleOptions(command);
  const open = options.find(
    ({ required, long, short }) => required && words.length > 0 && [long, short].includes(words.at(-1)),
  );
  if (open) return open.long === "--profile" ? [...profilesFile().entries.keys()] : (open.argChoices ?? []);
  if (start.startsWith("-")) return options.flatMap(({ long }) => long ?? []);
  return command.registeredArguments[0]?.argChoices ?? help.visibleCommands(command).map((one) => one.name());
}
