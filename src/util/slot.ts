/** Keeps a value on an object that is not ours, under a key that nobody else has. A WeakMap costs a request far more. */
export class Slot<T> {
  readonly #key = Symbol('keycloak-enforcer');

  get(holder: object): T | undefined {
    return (holder as Record<symbol, T | undefined>)[this.#key];
  }

  set(holder: object, value: T | undefined): void {
    (holder as Record<symbol, T | undefined>)[this.#key] = value;
  }
}
