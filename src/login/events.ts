import type { IncomingMessage } from 'node:http';
import type { VerifiedToken } from '../tokens/verified-token.ts';
import type { Browser, Logins } from './browser.ts';

/** The events `login` and `refresh`. It holds no token. */
export interface SessionEvent {
  readonly tenant: string;
  /** The user's `sub`. */
  readonly subject: string | undefined;
  /** The provider's `sid`. */
  readonly session: string | undefined;
  /** Not enumerable, so that logging the event leaves its cookies out. */
  readonly request: IncomingMessage;
}

/** With neither a subject nor a session, every earlier token has ended. */
export interface LogoutEvent extends SessionEvent {
  /** `ended`: the provider no longer refreshes or accepts the session's tokens. */
  readonly kind: 'local' | 'rp-initiated' | 'back-channel' | 'front-channel' | 'admin' | 'not-before' | 'ended';
}

export interface LoginEvents {
  login: [event: SessionEvent];
  refresh: [event: SessionEvent];
  logout: [event: LogoutEvent];
}

export function eventOf({ tenant, request }: Browser, { subject, session }: VerifiedToken): SessionEvent {
  return { tenant: tenant.id, subject, session, request };
}

export function emit<Name extends keyof LoginEvents>(
  { events }: Logins,
  name: Name,
  event: LoginEvents[Name][0],
): void {
  events.emit(name, Object.freeze(Object.defineProperty(event, 'request', { enumerable: false })));
}
