import type { ClientSettings } from '../../config/client-schema.ts';
import type { Reporter } from '../../reporter.ts';
import type { SharedState } from '../../store/shared-state.ts';
import { invalidToken } from '../../util/jwt.ts';
import type { VerifiedToken } from '../verified-token.ts';
import { unproved } from './binding.ts';
import type { Possession } from './possession.ts';
import type { Sender } from './sender.ts';

/** Holds a token against the way in which it was sent. */
export class Senders {
  readonly #load: () => Promise<Possession>;
  #possession: Promise<Possession> | undefined;

  constructor(settings: ClientSettings, state: SharedState, reporter: Reporter) {
    this.#load = async () => new (await import('./possession.ts')).Possession(settings, state, reporter);
  }

  /** Throws or rejects unless the sender may use the token. A bearer token leaves nothing to wait for. */
  check(token: VerifiedToken, sender: Sender | undefined): Promise<void> | undefined {
    const { binding } = token;
    if (sender?.isDpop && binding?.key === undefined)
      throw invalidToken('token-not-bound', 'came with the scheme DPoP, but is bound to no key');
    if (!binding) return undefined;
    if (!sender || (binding.key !== undefined && !sender.isDpop)) throw unproved();
    this.#possession ??= this.#load();
    return this.#possession.then((possession) => possession.check(token, binding, sender));
  }
}
