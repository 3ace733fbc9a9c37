/** Every item of a paged route. */
export async function* everyItem<Name extends string, Item>(
  name: Name,
  fetchPage: (cursor?: string) => Promise<Record<Name, Item[]> & { next_cursor: string | null }>,
): AsyncGenerator<Item> {
  let cursor: string | undefined;
  do {
    const page = await fetchPage(cursor);
    yield* page[name];
    cursor = page.next_cursor ?? undefined;
  } while (cursor);
}
