import { within } from '../util/async.ts';

/** Counts the decisions that are under way with a tenant, so that it is not closed beneath them. */
export class Users {
  #count = 0;
  #onDrained: (() => void) | undefined;

  get none(): boolean {
    return this.#count === 0;
  }

  enter(): void {
    this.#count++;
  }

  leave(): void {
    if (--this.#count === 0) this.#onDrained?.();
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }

  async drained(limit: number): Promise<void> {
    if (this.#count === 0) return;
    const none = new Promise<void>((resolve) => {
      this.#onDrained = resolve;
    });
    await within(none, limit, () => {});
  }
}
