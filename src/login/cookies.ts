import type { ServerResponse } from 'node:http';
import { parseCookie, stringifySetCookie } from 'cookie';
import { headerOf, type Request } from '../hosts/request.ts';
import { isSecure } from './address.ts';
import { cookieLines, watchResponse } from './private-response.ts';
import type { LoginSettings } from './settings.ts';

export function cookiesOf(request: Request): Record<string, string | undefined> {
  return parseCookie(headerOf(request, 'cookie') ?? '');
}

/** Sets and removes the cookies of one response, all with the configured flags. */
export class CookieWriter {
  readonly #request: Request;
  readonly #response: ServerResponse;
  readonly #settings: LoginSettings;

  constructor(request: Request, response: ServerResponse, settings: LoginSettings) {
    this.#request = request;
    this.#response = response;
    this.#settings = settings;
  }

  /** `maxAge` is in seconds. It replaces what this response was to say of that cookie. */
  set(name: string, value: string, maxAge?: number): void {
    if (this.#response.headersSent) return;
    const { path, domain, sameSite, secure: configured } = this.#settings.cookies;
    const secure = configured ?? (sameSite === 'none' || isSecure(this.#request, this.#settings));
    const line = stringifySetCookie({ name, value, maxAge, path, domain, sameSite, secure, httpOnly: true });
    const others = cookieLines(this.#response).filter((earlier) => !earlier.startsWith(`${name}=`));
    this.#response.setHeader('set-cookie', [...others, line]);
    watchResponse(this.#request, this.#response).set(name, line);
  }

  remove(name: string): void {
    this.set(name, '', 0);
  }

  /** Removes the oldest of some cookies, which browsers send first, until the rest fit in `room` characters. */
  trim(among: (name: string) => boolean, room: number): void {
    let total = 0;
    for (const [name, value = ''] of Object.entries(cookiesOf(this.#request)).reverse()) {
      if (!among(name)) continue;
      total += name.length + value.length;
      // The name comes from the caller, and may be one that cannot be written.
      if (total > room && /^[\w.~-]+$/.test(name)) this.remove(name);
    }
  }

  /** The cookies that the browser has or is about to get. */
  names(): string[] {
    const coming = cookieLines(this.#response).map((line) => line.slice(0, line.indexOf('=')));
    return [...new Set([...Object.keys(cookiesOf(this.#request)), ...coming])];
  }
}
