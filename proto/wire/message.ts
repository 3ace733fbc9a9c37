/** An error's text, without the code that Connect puts before it. Apart, so that it can be had without Connect. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return "rawMessage" in error ? String(error.rawMessage) : error.message;
}
