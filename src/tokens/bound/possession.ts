// Whether the sender of a bound token holds what it is bound to.
import type { ClientSettings } from '../../config/client-schema.ts';
import type { Reporter } from '../../reporter.ts';
import type { SharedState } from '../../store/shared-state.ts';
import type { VerifiedToken } from '../verified-token.ts';
import type { Binding } from './binding.ts';
import { Certificates } from './certificates.ts';
import { Proofs } from './proofs.ts';
import type { Sender } from './sender.ts';
import { type SpentProofs, spentProofsOf } from './spent-proofs.ts';

export class Possession {
  readonly #certificates: Certificates;
  readonly #proofs: Proofs;
  readonly #spent: SpentProofs;
  readonly #maxProofs: number;
  /** By request. A handler may ask long after the proof has aged, or the connection has closed. */
  readonly #checked = new WeakMap<object, { readonly raw: string; readonly result: Promise<void> }>();

  constructor(settings: ClientSettings, state: SharedState, reporter: Reporter) {
    this.#certificates = new Certificates(settings['client-certificate']);
    this.#proofs = new Proofs(settings);
    this.#spent = spentProofsOf(state, reporter);
    this.#maxProofs = settings['dpop-max-proofs'];
  }

  /** Rejects with a Refusal if not, and with another error if that cannot be told. */
  check(token: VerifiedToken, binding: Binding, sender: Sender): Promise<void> {
    const earlier = this.#checked.get(sender.facts.carrier);
    if (earlier?.raw === token.raw) return earlier.result;
    const result = this.#checkNow(token, binding, sender);
    this.#checked.set(sender.facts.carrier, { raw: token.raw, result });
    return result;
  }

  async #checkNow(token: VerifiedToken, { key, certificate }: Binding, { facts }: Sender): Promise<void> {
    if (certificate !== undefined) this.#certificates.check(certificate, facts);
    if (key === undefined) return;
    // Last, so that only a proof that is good in every other way takes up memory.
    await this.#spent.spend(await this.#proofs.check(token, key, facts), facts.carrier, this.#maxProofs);
  }
}
