import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { within } from '../../util/async.ts';
import { isObject, parseJson } from '../../util/json.ts';
import { UsageError } from '../arguments.ts';
import type { Terminal } from '../terminal.ts';

/** A script may leave standard input open without meaning to write to it. In ms. */
const STDIN_PATIENCE_MS = 5000;

/** Takes a token, a header's `Bearer …`, or the whole answer of a token endpoint. */
function tokenIn(input: string): string {
  const json = parseJson(input.trim());
  const found = isObject(json) ? json.access_token : typeof json === 'string' ? json : input;
  if (typeof found !== 'string') throw new UsageError('The JSON given as the token has no "access_token".');
  const token = found.trim().replace(/^(authorization:\s*)?bearer\s+/i, '');
  if (token === '') throw new UsageError('The token is empty. For a request without one, use --no-token.');
  if (!/^[!-~]+$/.test(token)) throw new UsageError('The token must be one word of printable ASCII.');
  return token;
}

/** The value of `--token`, or else whatever is piped in. */
export async function readToken(given: string | undefined, terminal: Terminal): Promise<string | undefined> {
  const { stdin } = terminal;
  if (given !== undefined) return tokenIn(given === '-' ? await text(stdin) : given);
  if (stdin.isTTY) return undefined;
  if (!(await within<unknown>(once(stdin, 'readable'), STDIN_PATIENCE_MS, () => false))) {
    stdin.destroy();
    terminal.complain('Nothing came on standard input, so the request has no token. "--token -" waits for one.');
    return undefined;
  }
  // An empty input has ended by now, and would never say so again.
  const input = stdin.readableLength > 0 ? await text(stdin) : '';
  return input.trim() === '' ? undefined : tokenIn(input);
}
