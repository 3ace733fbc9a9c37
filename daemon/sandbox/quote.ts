/** The words as one line of shell, in which each stands for itself. */
export function quote(words: string[]): string {
  return words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");
}
