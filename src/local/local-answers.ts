import type { Connection } from '../client/connection.ts';
import type { Protection } from '../client/protection.ts';
import { ResourceReader } from '../client/resource-reader.ts';
import { askPermissions, goesAsBearer, permissionParameter, type UmaAnswer } from '../client/uma.ts';
import { ALL_POLICIES, type GrantedPermission, type Need, type PushedClaims } from '../permissions.ts';
import type { Verdict } from '../policy/evaluate.ts';
import type { Lease } from '../store/lease.ts';
import type { ScopedState } from '../store/scoped-state.ts';
import type { Telemetry } from '../telemetry.ts';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import { AdminApi } from './admin-api.ts';
import type { Copy } from './copy.ts';
import { Forecast, grantsTheSame } from './forecast.ts';
import { Identities } from './identities.ts';
import { Obstacle } from './obstacle.ts';
import { Sync, type Synced } from './sync.ts';

export interface LocalQuestion {
  readonly token: VerifiedToken;
  readonly audience: string | undefined;
  readonly needs: readonly Need[];
  readonly claims: PushedClaims | undefined;
  readonly wantsRpt: boolean | undefined;
}

export interface LocalAnswer {
  readonly entries: readonly GrantedPermission[];
  readonly lease: Lease;
  /** What each permission and policy said. Undefined if the resource has none of the scopes. */
  explain(): Verdict | undefined;
}

export interface LocalParts {
  readonly connection: Connection;
  readonly protection: Protection;
  readonly state: ScopedState;
  readonly telemetry: Telemetry;
  /** Has paths and names located anew for that resource. */
  forget(resourceId: string): void;
}

/** Keycloak has accepted a token. `clear` is the copy, if any, that no invalidation for its subject has touched. */
interface Proof {
  readonly lease: Lease;
  clear?: { readonly synced: Synced; readonly lease: Lease };
}

/** A question that Keycloak answered otherwise than was foretold. */
interface Dispute {
  readonly question: LocalQuestion;
  readonly at: number;
  readonly copy: Copy | undefined;
  readonly entries: readonly GrantedPermission[];
}

const NO_POLICIES = new Obstacle('no-policies', 'the policies have not been read, or are being read after a change');
const TOO_OLD = new Obstacle('policies-too-old', 'the policies are older than "max-age"');
const INVALIDATED = new Obstacle('invalidated', 'the policies have not been read since an invalidation');
const MISMATCH = new Obstacle('mismatch', 'Keycloak has answered otherwise, and no sync has agreed since');
const UNPROVED = new Obstacle('session-unproved', 'Keycloak has not accepted the token within the lifespan');
const OTHER_AUDIENCE = new Obstacle('other-audience', 'the question is for another resource server');
const RPT_WANTED = new Obstacle('rpt-wanted', 'only Keycloak can issue an RPT');
const UNUSUAL_TOKEN = new Obstacle('unusual-token', 'the token is no JWT, or is very long');
const UNUSUAL_CLAIMS = new Obstacle('unusual-claims', 'the claims are very long, or are not valid Unicode');

/** In bytes of JSON. Keycloak takes 20,000 characters of base64. */
const LONGEST_CLAIMS = 15_000;
/** The most that JSON makes of one character, or adds for one value. */
const BYTES_AT_WORST = 6;

function areUsual(claims: PushedClaims): boolean {
  let length = 1;
  for (const [name, values] of claims) {
    length += name.length + 1;
    if (!name.isWellFormed()) return false;
    for (const value of values) {
      length += value.length + 1;
      if (!value.isWellFormed()) return false;
    }
  }
  if (length * BYTES_AT_WORST <= LONGEST_CLAIMS) return true;
  return Buffer.byteLength(JSON.stringify(Object.fromEntries(claims))) <= LONGEST_CLAIMS;
}

/** The policies in process as a source of answers: only for a live session, and only while Keycloak agrees. */
export class LocalAnswers {
  /** False in `shadow`, where answers are only compared. */
  readonly decides: boolean;
  readonly #parts: LocalParts;
  /** A connection of its own, so that a hanging Admin API takes no place from a question. */
  readonly #connection: Connection;
  readonly #sync: Sync;
  readonly #identities: Identities;
  readonly #maxAge: number;
  readonly #proofs = new WeakMap<VerifiedToken, Proof>();
  #dispute: Dispute | undefined;

  /** Starts to sync. */
  constructor(parts: LocalParts) {
    const { config, reporter } = parts.connection;
    const settings = config.enforcer['local-evaluation'];
    const resources = new ResourceReader(parts.protection);
    this.decides = settings.mode === 'on';
    this.#parts = parts;
    this.#maxAge = settings['max-age'];
    this.#connection = parts.connection.sibling(config);
    const admin = new AdminApi(this.#connection, settings.scope);
    this.#identities = new Identities(admin, config.client['online-introspection']);
    this.#sync = new Sync({
      admin,
      settings,
      findServerId: () => resources.serverId(),
      onChange: (resourceId = ALL_POLICIES) => {
        if (this.decides) parts.state.endLeases(resourceId);
      },
      onResource: (id) => {
        if (this.decides) parts.forget(id);
      },
      isDisputed: () => this.#dispute !== undefined,
      onSynced: (synced) => void this.#settle(synced),
      onFailure: ({ code, message }) => reporter.warn(code, message),
    });
  }

  /** Resolves when the first sync has ended, however it went. */
  get ready(): Promise<void> {
    return this.#sync.first;
  }

  /** The policies as they were last read. */
  get copy(): Copy | undefined {
    return this.#sync.current?.copy;
  }

  /** For each of the question's needs, in their order: its answer, or why only Keycloak can give one. */
  answer(question: LocalQuestion, now: number): (LocalAnswer | Obstacle)[] {
    const { token, needs } = question;
    const synced = this.#sync.current;
    const proof = this.#proofs.get(token);
    const forecast = this.#forecast(question, synced, now);
    if (forecast instanceof Obstacle || !synced) return needs.map(() => forecast as Obstacle);
    if (this.#dispute) return needs.map(() => MISMATCH);
    if (!proof || !this.isProved(token, now)) return needs.map(() => UNPROVED);

    const { state } = this.#parts;
    const { subject } = token;
    const { since } = synced;
    const until = Math.min(proof.lease.terms.until, since + this.#maxAge);
    // One lease on any resource spares each answer the search through the invalidations.
    if (proof.clear?.synced !== synced)
      proof.clear = { synced, lease: state.lease({ subject, resources: [undefined], since, until }) };
    const isClear = proof.clear.lease.holds(now);
    return needs.map((need) => {
      const entries = forecast.entriesFor(need);
      if (entries instanceof Obstacle) return entries;
      const resources = [need.id, need.name, entries[0]?.rsname ?? need.name, ALL_POLICIES];
      const lease = state.lease({ subject, resources, since, until });
      if (isClear || lease.holds(now)) return { entries, lease, explain: () => forecast.verdictOn(need) };
      this.#sync.hurry();
      return INVALIDATED;
    });
  }

  /** What each permission and policy says to each need, exact or not, and whether or not the session is live. */
  explain(question: LocalQuestion): (Verdict | undefined)[] | Obstacle {
    const forecast = this.#forecast({ ...question, wantsRpt: false }, this.#sync.current, Date.now());
    return forecast instanceof Obstacle ? forecast : question.needs.map((need) => forecast.verdictOn(need));
  }

  isProved(token: VerifiedToken, now = Date.now()): boolean {
    return !token.distrusted && this.#proofs.get(token)?.lease.holds(now) === true;
  }

  /** Keycloak has accepted the token in a call that began at `since`. */
  prove(token: VerifiedToken, since: number): void {
    if (since <= (this.#proofs.get(token)?.lease.terms.since ?? 0)) return;
    const { lifespan } = this.#connection.config.enforcer['decision-cache'];
    const until = Math.min(since + lifespan, token.validUntil);
    this.#proofs.set(token, {
      lease: this.#parts.state.lease({ subject: token.subject, resources: [], since, until }),
    });
  }

  countFallback({ reason, detail }: Obstacle): void {
    const { telemetry, connection } = this.#parts;
    telemetry.countFallback(reason);
    if (connection.reporter.verbose) connection.reporter.debug(`Not decided in process (${reason}): ${detail}.`);
  }

  /** Holds what Keycloak has answered, to a call that began at `at`, against what would have been answered here. */
  compare(question: LocalQuestion, entries: readonly GrantedPermission[], at: number): void {
    const { state, telemetry, connection } = this.#parts;
    const synced = this.#sync.current;
    // An answer from before the copy may be of earlier policies.
    if (synced && at < synced.since) return;
    const forecast = this.#forecast(question, synced, at);
    const byResource = new Map<string | undefined, GrantedPermission[]>();
    for (const entry of entries) byResource.set(entry.rsid, [...(byResource.get(entry.rsid) ?? []), entry]);
    for (const need of question.needs) {
      const terms = {
        subject: question.token.subject,
        resources: [need.id, need.name],
        since: synced?.since ?? 0,
        until: Infinity,
      };
      const foretold = forecast instanceof Obstacle ? forecast : forecast.entriesFor(need);
      if (foretold instanceof Obstacle || !state.lease(terms).holds()) {
        if (!this.decides) this.countFallback(foretold instanceof Obstacle ? foretold : INVALIDATED);
        continue;
      }
      const said = byResource.get(need.id) ?? [];
      const agrees = grantsTheSame(foretold, said);
      telemetry.countComparison(agrees);
      if (agrees) continue;
      connection.reporter.warn(
        'local-evaluation-mismatch',
        `Keycloak and the policies in process disagree on ${JSON.stringify(need.name)}, so Keycloak decides until a new sync agrees. ` +
          'This is harmless just after a change of the policies; please report it otherwise.',
      );
      const needs = question.needs.filter(({ id }) => id === need.id);
      this.#sync.hurry(!this.#dispute);
      this.#dispute = { question: { ...question, needs }, entries: said, at, copy: synced?.copy };
    }
  }

  close(): Promise<void> {
    this.#sync.close();
    return this.#connection.transport.close();
  }

  #forecast(question: LocalQuestion, synced: Synced | undefined, now: number): Forecast | Obstacle {
    const { token, audience, needs, claims, wantsRpt } = question;
    if (audience !== undefined) return OTHER_AUDIENCE;
    if (wantsRpt) return RPT_WANTED;
    if (!synced) return NO_POLICIES;
    if (now >= synced.since + this.#maxAge) return TOO_OLD;
    if (claims && !areUsual(claims)) return UNUSUAL_CLAIMS;
    const identity = this.#identities.of(token, synced.copy);
    if (!identity || goesAsBearer(this.#connection, token.subjectToken)) return UNUSUAL_TOKEN;
    return new Forecast(synced.copy, identity, needs, claims, now);
  }

  /** Ends the dispute if the new copy agrees with what Keycloak said then, or with what it says now. */
  async #settle(synced: Synced): Promise<void> {
    const dispute = this.#dispute;
    if (!dispute || synced.since <= dispute.at) return;
    const { question } = dispute;
    const agrees = (entries: readonly GrantedPermission[]): boolean => {
      const forecast = this.#forecast(question, synced, Date.now());
      if (forecast instanceof Obstacle) return false;
      return question.needs.every((need) => {
        const foretold = forecast.entriesFor(need);
        return foretold instanceof Obstacle || grantsTheSame(foretold, entries);
      });
    };
    if (!agrees(dispute.entries)) {
      const answer = await this.#askAgain(question).catch(() => undefined);
      // Once the token has ended, only a change of the policies can explain it.
      const isExplained = answer?.kind === 'bad-token' && synced.copy !== dispute.copy;
      if (!isExplained && !(answer?.kind === 'evaluated' && agrees(answer.entries))) return;
    }
    if (this.#dispute === dispute) this.#dispute = undefined;
  }

  async #askAgain({ token, needs, claims = new Map() }: LocalQuestion): Promise<UmaAnswer> {
    if (Date.now() >= token.validUntil) return { kind: 'bad-token' };
    const scopes = needs.some((need) => need.scopes.length === 0) ? [] : needs.flatMap((need) => need.scopes);
    return askPermissions(this.#connection, {
      token: token.subjectToken,
      audience: this.#connection.authentication.clientId,
      permissions: [permissionParameter(needs[0]?.id ?? '', scopes)],
      claims,
    });
  }
}
