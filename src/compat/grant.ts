import type { IncomingMessage, ServerResponse } from 'node:http';
import { EnforcerError } from '../errors.ts';
import { isObject, parseJson } from '../util/json.ts';
import { Token, textOf } from './token.ts';
import type * as Public from './types.ts';

/** A token response with its tokens decoded. */
export class Grant implements Public.Grant {
  access_token: Public.Token | undefined;
  refresh_token: Public.Token | undefined;
  id_token: Public.Token | undefined;
  token_type: string | undefined;
  expires_in: unknown;
  __raw: string | undefined;
  declare store?: (request: IncomingMessage, response?: ServerResponse) => void;
  declare unstore?: (request: IncomingMessage, response?: ServerResponse) => void;

  constructor(grant: Public.GrantProperties & { __raw?: string }) {
    this.update(grant);
  }

  update(grant: Public.GrantProperties & { __raw?: string }): void {
    this.access_token = grant.access_token;
    this.refresh_token = grant.refresh_token;
    this.id_token = grant.id_token;
    this.token_type = grant.token_type;
    this.expires_in = grant.expires_in;
    this.__raw = grant.__raw;
  }

  toString(): string | undefined {
    return this.__raw;
  }

  isExpired(): boolean {
    return this.access_token?.isExpired() ?? true;
  }
}

/** Decodes a token response, or its JSON. Nothing is verified. */
export function decodeGrant(data: unknown, clientId: string | undefined): Grant {
  const response = typeof data === 'string' ? parseJson(data) : data;
  if (!isObject(response)) throw new EnforcerError('invalid-grant', 'A grant must be an object, or its JSON.');
  const { __raw: _, ...members } = response;
  const access_token = textOf(response.access_token);
  const refresh_token = textOf(response.refresh_token);
  const id_token = textOf(response.id_token);
  return new Grant({
    access_token: access_token === undefined ? undefined : new Token(access_token, clientId),
    refresh_token: refresh_token === undefined ? undefined : new Token(refresh_token),
    id_token: id_token === undefined ? undefined : new Token(id_token),
    token_type: textOf(response.token_type),
    expires_in: response.expires_in,
    __raw: typeof data === 'string' ? data : JSON.stringify({ ...members, access_token, refresh_token, id_token }),
  });
}
