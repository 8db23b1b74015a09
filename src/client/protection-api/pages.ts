import { unexpected } from '../answers.ts';

const PAGE_SIZE = 100;
/** Pages overlap by one item. */
const STEP = PAGE_SIZE - 1;

/**
 * Yields each item once, fetching a page when it is needed. Offsets shift when items are deleted meanwhile, often by
 * the very loop that reads them. A page that does not start with a known item shows that, and is stepped back from.
 * A deletion during a call leaves a page short though more follow, so the end is a second short page with no news.
 */
export async function* paged<Item extends { id: string }>(
  purpose: string,
  fetchPage: (range: { first: string; max: string }) => Promise<Item[]>,
): AsyncGenerator<Item, void> {
  const seen = new Set<string>();
  for (let first = 0, fruitless = 0, wasShort = false; ; ) {
    const page = await fetchPage({ first: String(first), max: String(PAGE_SIZE) });
    const joinsUp = first === 0 || (page[0] !== undefined && seen.has(page[0].id));
    const fresh = page.filter(({ id }) => !seen.has(id));
    for (const item of fresh) {
      seen.add(item.id);
      yield item;
    }
    const isShort = joinsUp && page.length < PAGE_SIZE;
    if (isShort && wasShort && fresh.length === 0) return;
    wasShort = isShort;
    // Going all the way back and forth again is the most that can pass without news.
    fruitless = fresh.length ? 0 : fruitless + 1;
    if (fruitless > 2 * Math.ceil(seen.size / STEP) + 4) throw unexpected(purpose, 'the page that was asked for');
    first = Math.max(0, first + (joinsUp ? page.length - 1 : -STEP));
  }
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** A query of the members that are set. */
export function queryOf(members: Record<string, string | boolean | undefined>): Record<string, string> {
  const given = Object.entries(members).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given.map(([name, value]) => [name, String(value)]));
}
