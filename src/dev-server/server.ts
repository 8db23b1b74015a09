// The embedded authorization server. Users reach it through testing.ts and the `dev` command.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ConfigError, EnforcerError } from '../errors.ts';
import type { Authority, Issuer } from './call.ts';
import { handleRequest, issuerAt } from './http.ts';
import { generateKeys } from './oidc/keys.ts';
import { Sessions } from './oidc/sessions.ts';
import { loadRealm } from './realm/load.ts';

export type { EvaluationTrace } from './call.ts';

/** Not an option: the realm's passwords and secrets are no protection, so the server must stay out of reach. */
const LOOPBACK = '127.0.0.1';

export interface ServerOptions {
  readonly realm?: string | URL | object | undefined;
  readonly port?: number | undefined;
  readonly scripts?: string | URL | undefined;
  /** Called for each UMA grant that reaches the policies, before it is answered. */
  readonly onEvaluation?: Authority['onEvaluation'];
}

export interface RunningServer {
  readonly url: string;
  /** The server's state, as a request to `url` sees it. */
  readonly state: Issuer;
  readonly ignored: readonly string[];
  close(): Promise<void>;
}

async function listen(server: Server, port: number): Promise<string> {
  try {
    await once(server.listen(port, LOOPBACK), 'listening');
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    const problem = code === 'EADDRINUSE' ? 'is taken' : `cannot be used (${code})`;
    throw new EnforcerError('port-unavailable', `Port ${port} ${problem}. Choose another, or 0 for any free one.`, {
      cause,
    });
  }
  return `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
}

export async function startServer(options: ServerOptions = {}): Promise<RunningServer> {
  const { port = 0, onEvaluation } = options;
  if (!Number.isInteger(port) || port < 0 || port > 65_535)
    throw new ConfigError('The port must be a whole number from 0 to 65535.');
  // Started first, since another thread works on it while the realm loads.
  const keys = generateKeys();
  const { realm, scripts, ignored } = loadRealm(options.realm, options.scripts);
  const authority = { realm, scripts, keys: await keys, sessions: new Sessions(realm.settings), onEvaluation };
  // An RPT with many permissions is larger than Node's default limit.
  const server = createServer({ maxHeaderSize: 64 * 1024 }, (req, res) => void handleRequest(authority, req, res));
  // Long, so that the server does not close a pooled connection just as a client reuses it.
  server.keepAliveTimeout = 600_000;
  const url = await listen(server, port);
  const closed = new Promise<void>((resolve) => server.once('close', resolve));
  return {
    url,
    state: { ...authority, issuer: issuerAt(url, realm.name), remoteAddress: LOOPBACK },
    ignored,
    close() {
      server.close();
      server.closeAllConnections();
      return closed;
    },
  };
}
