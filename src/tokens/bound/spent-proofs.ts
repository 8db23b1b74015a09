// A DPoP proof passes once (RFC 9449, section 11.1).
import { EnforcerError } from '../../errors.ts';
import type { Reporter } from '../../reporter.ts';
import type { SharedState } from '../../store/shared-state.ts';
import type { SharedStore } from '../../store/store.ts';
import { invalidProof, type Proof } from './proofs.ts';

/** Another instance's clock may be this far behind, in ms, and so take a proof for longer. */
const CLOCK_MARGIN_MS = 30_000;

/** By request, for all instances: two of them on one Redis may guard the same request. */
const inStore = new WeakMap<object, { readonly id: string; readonly isFirst: Promise<boolean> }>();

const replayed = (): Error => invalidProof('dpop-proof-replayed', 'has been used before');

/** Each proof that has passed, until it is too old to pass again. None is dropped to make room. */
export class SpentProofs {
  readonly #store: SharedStore | undefined;
  readonly #ids = new Set<string>();
  readonly #remembered = new WeakMap<object, string>();
  /** By the epoch second from which they may go. */
  readonly #endings = new Map<number, string[]>();
  #sweptAt = 0;

  constructor(store: SharedStore | undefined) {
    this.#store = store;
  }

  /** Rejects if a request other than `carrier` has had the proof, and if that cannot be told. */
  async spend(proof: Proof, carrier: object, limit: number): Promise<void> {
    const { id, until } = proof;
    const now = Date.now();
    // Before any wait, so that of copies that arrive together, one gets here first.
    if (this.#remembered.get(carrier) !== id) this.#remember(proof, limit, now);
    this.#remembered.set(carrier, id);
    if (!this.#store?.spend) return;
    const earlier = inStore.get(carrier);
    const isFirst =
      earlier?.id === id ? earlier.isFirst : this.#store.spend(id, Math.ceil(until - now) + CLOCK_MARGIN_MS);
    inStore.set(carrier, { id, isFirst });
    if ((await isFirst) !== true) throw replayed();
  }

  #remember({ id, until }: Proof, limit: number, now: number): void {
    this.#sweep(Math.floor(now / 1000));
    // Its time may have run out since it was checked, and the sweep have taken its first use along.
    if (this.#ids.has(id) || until <= now) throw replayed();
    if (this.#ids.size >= limit)
      throw new EnforcerError(
        'too-many-proofs',
        `${limit} DPoP proofs are remembered, and none may be forgotten yet. Raise "dpop-max-proofs", or lower "dpop-max-age".`,
      );
    const second = Math.ceil(until / 1000);
    this.#ids.add(id);
    if (!this.#endings.has(second)) this.#endings.set(second, []);
    this.#endings.get(second)?.push(id);
  }

  #sweep(now: number): void {
    if (now === this.#sweptAt) return;
    this.#sweptAt = now;
    for (const [second, ids] of this.#endings) {
      if (second > now) continue;
      for (const id of ids) this.#ids.delete(id);
      this.#endings.delete(second);
    }
  }
}

const memories = new WeakMap<SharedState, SpentProofs>();

/** One for all tenants of an instance, so that it outlives a tenant's eviction or renewal. */
export function spentProofsOf(state: SharedState, reporter: Reporter): SpentProofs {
  const { store } = state;
  if (store && !store.spend)
    reporter.warn(
      'proofs-not-shared',
      'The shared store has no spend(), so a DPoP proof passes once at each instance.',
    );
  const memory = memories.get(state) ?? new SpentProofs(store);
  memories.set(state, memory);
  return memory;
}
