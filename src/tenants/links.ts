import { Link, type LinkParts } from '../client/link.ts';

/** One link for each tenant id, which lasts for as long as the tenant is held or the application keeps its client. */
export class Links {
  readonly #byId = new Map<string, WeakRef<Link>>();
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (!this.#byId.get(id)?.deref()) this.#byId.delete(id);
  });

  /** Whatever was kept of an earlier build of the tenant goes on with `parts`. */
  attach(id: string, parts: LinkParts): Link {
    const kept = this.#byId.get(id)?.deref();
    kept?.moveTo(parts);
    if (kept) return kept;
    const link = new Link(parts);
    this.#byId.set(id, new WeakRef(link));
    this.#collected.register(link, id);
    return link;
  }

  /** A later tenant with that id is another one. The link is the caller's to end. */
  detach(id: string): Link | undefined {
    const link = this.#byId.get(id)?.deref();
    this.#byId.delete(id);
    return link;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#byId.keys()].map((id) => this.detach(id)?.end()));
  }
}
