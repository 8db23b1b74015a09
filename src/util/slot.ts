/** Keeps a value on an object that is not ours, under a key that nobody else has. A WeakMap costs a request far more. */
export class Slot<T> {
  readonly #key = Symbol('keycloak-enforcer');
  /** Even a lookup that finds nothing is slow on Express's requests, each of which has a shape of its own. */
  #isUsed = false;

  get(holder: object): T | undefined {
    return this.#isUsed ? (holder as Record<symbol, T | undefined>)[this.#key] : undefined;
  }

  set(holder: object, value: T | undefined): void {
    this.#isUsed = true;
    (holder as Record<symbol, T | undefined>)[this.#key] = value;
  }
}
