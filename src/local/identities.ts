// Who a token's holder is to Keycloak's policies.
import { isJsonReadAlike } from '../policy/attributes.ts';
import type { Identity } from '../policy/model.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { ExpiringCache } from '../util/expiring-cache.ts';
import { isObject, parseJson } from '../util/json.ts';
import type { AdminApi } from './admin-api.ts';
import type { Copy } from './copy.ts';

const MAX_SUBJECTS = 10_000;
const MAX_LOOKUPS = 4;
/** How long a subject that is not known to be a user's id stays in doubt, in ms. */
const DOUBT_MS = 60_000;

/** A service account may be known by its client's id, and its token need not say that it is one. */
function mayBeServiceAccount({ sid, preferred_username: name }: Identity['token']): boolean {
  return sid === undefined || typeof name !== 'string' || name.startsWith('service-account-');
}

export class Identities {
  readonly #admin: AdminApi;
  readonly #introspects: boolean;
  readonly #read = new WeakMap<VerifiedToken, Identity>();
  readonly #subjects = new ExpiringCache<{ readonly isUserId: boolean; readonly expiresAt: number }>(MAX_SUBJECTS);
  #lookups = 0;

  /** With `introspects`, a token's `claims` hold more than Keycloak's policies see. */
  constructor(admin: AdminApi, introspects: boolean) {
    this.#admin = admin;
    this.#introspects = introspects;
  }

  /** Undefined for a token that is no JWT. */
  of(token: VerifiedToken, copy: Copy): Identity | undefined {
    let identity = this.#read.get(token) ?? this.#parse(token);
    if (!identity?.idIsDoubtful || copy.userIds.size === 0 || !this.#isUserId(identity, copy)) return identity;
    identity = { ...identity, idIsDoubtful: false };
    this.#read.set(token, identity);
    return identity;
  }

  #parse(token: VerifiedToken): Identity | undefined {
    const json = Buffer.from(token.subjectToken.split('.')[1] ?? '', 'base64url').toString();
    const payload = this.#introspects ? parseJson(json) : token.claims;
    if (!isObject(payload)) return undefined;
    const id = typeof payload.sub === 'string' ? payload.sub : '';
    const identity = { id, idIsDoubtful: true, token: payload, tokenIsAltered: !isJsonReadAlike(json) };
    this.#read.set(token, identity);
    return identity;
  }

  /** A mapper can put anything into `sub`, as the pairwise one does. Keycloak is asked on the side, once for a user. */
  #isUserId({ id, token }: Identity, { userIds, server }: Copy): boolean {
    if (id === '' || mayBeServiceAccount(token)) return false;
    if (userIds.has(id)) return true;
    const known = this.#subjects.get(id);
    const resourceId = server.resources[0]?.id;
    if (known || resourceId === undefined || this.#lookups >= MAX_LOOKUPS) return known?.isUserId ?? false;
    this.#subjects.set(id, { isUserId: false, expiresAt: Date.now() + DOUBT_MS });
    this.#lookups++;
    this.#admin
      .simulatedClaim('sub', { serverId: server.id, resourceId, userId: id })
      .then((sub) => {
        if (sub === id) this.#subjects.set(id, { isUserId: true, expiresAt: Infinity });
      })
      .catch(() => this.#subjects.delete(id))
      .finally(() => this.#lookups--);
    return false;
  }
}
