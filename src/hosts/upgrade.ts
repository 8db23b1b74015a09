// A guard for the `upgrade` event of a Node server, which no middleware sees.
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Authorization } from '../decision/authorization.ts';
import { ConfigError } from '../errors.ts';
import type { Check } from './bearer.ts';
import type { Reply } from './reply.ts';
import { HttpFacts, type Request } from './request.ts';

export type UpgradeListener = (request: IncomingMessage, socket: Duplex, head: Buffer) => void;

export type UpgradeHandler = (
  request: IncomingMessage & { authorization: Authorization },
  socket: Duplex,
  head: Buffer,
) => unknown;

function refuse(socket: Duplex, { status, headers, body = '' }: Reply): void {
  const all = { ...headers, 'content-length': Buffer.byteLength(body), connection: 'close' };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n`, 'latin1');
  // Ending alone would leave it to the caller when the socket closes.
  socket.end(body, () => socket.destroy());
}

export function guardUpgrades(check: Check<IncomingMessage>, handler: UpgradeHandler): UpgradeListener {
  if (typeof handler !== 'function') throw new ConfigError('upgrade(): the handler must be a function.');
  return (request: Request, socket, head) => {
    // Node has taken its own listener off, so a reset would end the process.
    socket.on('error', () => socket.destroy());
    const progress = { carrier: request, earlier: request.authorization, isUnderWay: () => !socket.destroyed };
    void check({ request, facts: new HttpFacts(request), ...progress }).then((result) => {
      if (!socket.writable) socket.destroy();
      else if (!result.authorization) refuse(socket, result);
      else if (!socket.readable) socket.destroy();
      else handler(Object.assign(request, { authorization: result.authorization }), socket, head);
    });
  };
}
