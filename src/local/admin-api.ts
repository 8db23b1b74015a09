import * as z from 'zod';
import { jsonOf, unexpected } from '../client/answers.ts';
import type { Connection } from '../client/connection.ts';
import { Protection, type ProtectionCall } from '../client/protection.ts';
import { ServiceToken } from '../client/service-token.ts';
import type { Answer } from '../client/transport.ts';
import { parseJson, valueAt } from '../util/json.ts';
import { peekClaims } from '../util/jwt.ts';

const PURPOSE = 'policy sync';
/** Small enough that parsing one does not hold up the event loop. */
const PAGE_SIZE = 250;
const PARALLEL_CALLS = 4;

type Path = readonly string[];

export const resourceServerPath = (serverId: string): Path => ['clients', serverId, 'authz', 'resource-server'];

function parsed<Body>(schema: z.ZodType<Body>, answer: Answer): Body {
  const { data } = schema.safeParse(jsonOf(PURPOSE, answer));
  if (data === undefined) throw unexpected(PURPOSE, 'what the Admin API gives');
  return data;
}

/** Runs `read` for each item, a few at a time. The first failure ends it. */
export async function readEach<Item>(items: Iterable<Item>, read: (item: Item) => Promise<void>): Promise<void> {
  const waiting = [...items].reverse();
  const work = async (): Promise<void> => {
    for (let item = waiting.pop(); item !== undefined; item = waiting.pop()) await read(item);
  };
  await Promise.all(Array.from({ length: PARALLEL_CALLS }, work)).finally(() => waiting.splice(0));
}

/** Reads one realm's Admin API as the client's service account. */
export class AdminApi {
  readonly #protection: Protection;
  readonly #token: ServiceToken;

  /** `scope` is an optional client scope that brings the rights into the token. */
  constructor(connection: Connection, scope: string | undefined) {
    this.#protection = new Protection(connection);
    this.#token = new ServiceToken(connection, scope);
  }

  async get<Body>(schema: z.ZodType<Body>, path: Path, query?: Record<string, string>): Promise<Body> {
    return parsed(schema, await this.#send({ path, query }));
  }

  /** Pages shift while items come and go, so only two equal listings are whole. */
  async *pages<Item>(item: z.ZodType<Item>, path: Path, query?: Record<string, string>): AsyncGenerator<Item[]> {
    const schema = z.array(item);
    let previous: string | undefined;
    for (let first = 0; ; first += PAGE_SIZE) {
      const answer = await this.#send({ path, query: { ...query, first: String(first), max: String(PAGE_SIZE) } });
      if (answer.text === previous) throw unexpected(PURPOSE, 'the next page');
      const page = parsed(schema, answer);
      yield page;
      if (page.length < PAGE_SIZE) return;
      previous = answer.text;
    }
  }

  /** Undefined if Keycloak says that it is deleted, and null if it may not be read. */
  async lookUp<Body>(schema: z.ZodType<Body>, path: Path): Promise<Body | undefined | null> {
    const answer = await this.#send({ path });
    // A proxy's 404 says nothing about the realm.
    if (answer.status === 404 && answer.text.includes('Could not find')) return undefined;
    return answer.status === 403 || answer.status === 404 ? null : parsed(schema, answer);
  }

  /**
   * A claim of the token that a user would get from a client; by default the service account, from the resource server.
   * Null if either is unknown. This is a POST, but it only simulates a question about `resourceId`.
   */
  async simulatedClaim(
    claim: string,
    { serverId, resourceId, ...whose }: { serverId: string; resourceId: string; userId?: string; clientId?: string },
  ): Promise<string | null> {
    const { userId = peekClaims(await this.#token.get())?.sub, clientId = serverId } = whose;
    const json = { userId, clientId, resources: [{ _id: resourceId }], context: { attributes: {} } };
    const path = [...resourceServerPath(serverId), 'policy', 'evaluate'];
    const { status, text } = await this.#send({ path, method: 'POST', json, repeatable: true });
    const value = status === 200 && valueAt(parseJson(text), ['rpt', claim]);
    return typeof value === 'string' ? value : null;
  }

  async #send(call: Omit<ProtectionCall, 'purpose' | 'endpoint'>, mayRenew = true): Promise<Answer> {
    this.#protection.requireCredentials();
    const token = await this.#token.get();
    const answer = await this.#protection.send({ ...call, purpose: PURPOSE, endpoint: 'admin', token });
    if (answer.status !== 401 || !mayRenew) return answer;
    this.#token.discard(token);
    return this.#send(call, false);
  }

  /** Rights that come through a client scope reach only a new token. */
  async renewToken(): Promise<void> {
    this.#token.discard(await this.#token.get());
  }
}
