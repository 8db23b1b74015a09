import type { MethodRule } from './rule.ts';

const MAX_ENTRIES = 2000;
const MAX_KEY_LENGTH = 512;

/** Values by a method's rule and a text. What it loses is only worked out again, so a full one starts afresh. */
export class Memo<T> {
  readonly #byMethod = new Map<MethodRule, Map<string, T>>();
  #size = 0;

  get(method: MethodRule, key: string): T | undefined {
    return this.#byMethod.get(method)?.get(key);
  }

  set(method: MethodRule, key: string, value: T): void {
    if (key.length > MAX_KEY_LENGTH) return;
    if (this.#size >= MAX_ENTRIES) this.clear();
    const values = this.#byMethod.get(method) ?? new Map<string, T>();
    if (!values.has(key)) this.#size++;
    this.#byMethod.set(method, values.set(key, value));
  }

  clear(): void {
    this.#byMethod.clear();
    this.#size = 0;
  }
}
