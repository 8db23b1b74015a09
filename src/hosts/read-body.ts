// The body of a Node request, whether a parser has run before, will run after, or is not there at all.
import type { EventEmitter } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { Stream } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { known } from '../claims/body.ts';
import { bodyTooLarge } from '../claims/body-text.ts';
import type { BodyContent, KnownBody, UnknownBody } from '../claims/request-facts.ts';
import { EnforcerError, Refusal } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';
import { isObject } from '../util/json.ts';

/** Where a host's parsers leave their result. Under Connect it is the request itself. */
export interface Parsed {
  readonly body?: unknown;
  /** Whether a parser is known to have taken the body. Express 4's set it. */
  readonly _body?: boolean;
}

interface BodyRequest extends IncomingMessage, Parsed {
  /** Node sets it when it starts to drop a body that nobody had read by the end of the answer. */
  _dumped?: boolean;
  /** Over HTTP/2. */
  stream?: EventEmitter & { endAfterHeaders?: boolean };
}

export const NONE: KnownBody = { kind: 'none' };

/** The most that a stream hands out at once. */
const MAX_READ = 2 ** 30;

/** Whoever asks again, such as a second guard, gets the first reading. */
const readings = new WeakMap<IncomingMessage, Promise<BodyContent>>();

export const unknown = (error: EnforcerError): UnknownBody => ({ kind: 'unknown', error });

export const taken = (): UnknownBody =>
  unknown(new EnforcerError('body-unavailable', 'Other middleware has read the body without leaving it in req.body.'));

export const aborted = (): UnknownBody =>
  unknown(new Refusal(400, 'body-aborted', 'The caller hung up before the body ended.'));

/** NaN if the request does not say. */
const lengthOf = ({ headers }: BodyRequest): number => Number(headers['content-length']);

function isSentWithoutBody(request: BodyRequest): boolean {
  if (request.headers['transfer-encoding'] !== undefined || lengthOf(request) > 0) return false;
  // Over HTTP/2 a body needs no length. Lambda wrappers give the version as text.
  return Number(request.httpVersionMajor) === 1 || request.stream?.endAfterHeaders === true;
}

/** What `req.body` holds, unless that is nothing: parsers leave an empty one for a type that they skip, too. */
function leftIn({ body }: Parsed): KnownBody | undefined {
  // A parser may hand on a stream, which says nothing of what is in it.
  if (body instanceof Stream) return undefined;
  if (typeof body === 'string' || body instanceof Uint8Array)
    return body.length ? { kind: 'bytes', bytes: Buffer.from(body), coding: undefined } : undefined;
  const isEmpty = body === undefined || body === null || (isObject(body) && Object.keys(body).length === 0);
  return isEmpty ? undefined : { kind: 'parsed', value: body };
}

/** Whether an empty `req.body` is known to be a parser's result. */
function isParsedAsEmpty(request: BodyRequest, { body, _body }: Parsed): boolean {
  if (!isObject(body) || body instanceof Stream) return false;
  const type = request.headers['content-type'] ?? '';
  // multer's has no prototype.
  if (/^multipart\//i.test(type)) return Object.getPrototypeOf(body) === null;
  return _body === true || (/^[^;]*json/i.test(type) && lengthOf(request) === '{}'.length);
}

/** A parser of URL-encoded forms that takes every type makes a key of the start of JSON or of an upload. */
function isMisread({ headers }: BodyRequest, { body }: Parsed): boolean {
  if (!isObject(body) || /urlencoded/i.test(headers['content-type'] ?? '')) return false;
  return Object.keys(body).some((key) => /^\s*\{\s*"|^--.*\r\n/.test(key));
}

/** For a stream that has ended. Undefined if `req.body` does not tell. */
function fromParser(request: BodyRequest, parsed: Parsed): KnownBody | undefined {
  const wasEmpty = request.readableDidRead === false && !request._dumped && !(lengthOf(request) > 0);
  if (wasEmpty) return leftIn(parsed) ?? NONE;
  if (isMisread(request, parsed)) return undefined;
  return leftIn(parsed) ?? (isParsedAsEmpty(request, parsed) ? { kind: 'parsed', value: parsed.body } : undefined);
}

const hasOtherReader = (request: BodyRequest, ownListeners: number): boolean =>
  request.readableDidRead ||
  request.readableFlowing === true ||
  request.listenerCount('data') + request.listenerCount('readable') > ownListeners;

/** Node drops an unread body after the answer, so that the caller can finish sending; but not one that we began. */
function dropAfterAnswer(request: BodyRequest): void {
  const socket = request.socket as { _httpMessage?: EventEmitter & { req?: unknown } } | undefined;
  const answer = request.stream ?? (socket?._httpMessage?.req === request ? socket._httpMessage : undefined);
  answer?.once('finish', () => request.readableFlowing === null && request.resume());
}

/** Takes the whole body, or enough to see that it is too large, and puts it back before the stream can say 'end'. */
function peek(request: BodyRequest, limit: number, parsed: Parsed): BodyContent | undefined {
  if (hasOtherReader(request, 1)) return taken();
  // 'readable' with nothing to read means the end, and reading then would end the stream for the handler.
  const chunk: Buffer | string | null = request.readableLength ? request.read(limit + 1) : '';
  if (chunk === null) return undefined;
  const encoding = request.readableEncoding ?? undefined;
  if (chunk.length) request.unshift(chunk, encoding);
  const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
  if (Math.max(chunk.length, bytes.length) > limit) {
    dropAfterAnswer(request);
    return unknown(bodyTooLarge(limit));
  }
  // HTTP/2 ends the stream of a caller that hung up as it ends any other.
  if (request.aborted) return aborted();
  if (bytes.length) return { kind: 'bytes', bytes, coding: request.headers['content-encoding'] };
  return leftIn(parsed) ?? NONE;
}

async function fromStream(request: BodyRequest, limit: number, parsed: Parsed): Promise<BodyContent> {
  // Listening to an empty body that has ended would end the stream; by the next turn that case shows as `complete`.
  await nextTurn();
  if (request.readableEnded) return fromParser(request, parsed) ?? taken();
  if (request.destroyed || request.aborted) return aborted();
  if (hasOtherReader(request, 0)) return taken();
  // A Lambda wrapper's request is complete before it hands out its body.
  if (request.complete && request.readableLength === 0 && !(lengthOf(request) > 0)) return leftIn(parsed) ?? NONE;

  return new Promise((resolve) => {
    const finish = (content: BodyContent | undefined): void => {
      if (!content) return;
      request.off('readable', onReadable).off('end', onEnd).off('close', onClose);
      resolve(content);
    };
    const onReadable = (): void => finish(peek(request, limit, parsed));
    const onEnd = (): void => finish(request.aborted ? aborted() : (fromParser(request, parsed) ?? taken()));
    const onClose = (): void => finish(aborted());
    request.on('readable', onReadable).on('end', onEnd).on('close', onClose);
  });
}

/** serverless-express marks a request unreadable as soon as any middleware waits, and parsers then skip its body. */
export function keepReadable(request: IncomingMessage): void {
  if (request.readable === false && request.readableEnded === false) request.readable = true;
}

export const isBodiless = (request: BodyRequest, parsed: Parsed): boolean =>
  isSentWithoutBody(request) && !leftIn(parsed);

/** The body as the handler will see it, or why that is unknown. The stream stays as good as unread. */
export function bodyOf(request: BodyRequest, limit: number, parsed: Parsed = request): MaybePromise<BodyContent> {
  if (isSentWithoutBody(request)) return leftIn(parsed) ?? NONE;
  if (request.readableEnded !== false) return fromParser(request, parsed) ?? readings.get(request) ?? taken();
  if (lengthOf(request) > limit) return unknown(bodyTooLarge(limit));
  const reading = readings.get(request) ?? fromStream(request, Math.min(limit, MAX_READ - 1), parsed);
  readings.set(request, reading);
  return reading;
}

/** Rejects if the body is unknown. */
export async function readBody(request: BodyRequest, limit: number): Promise<KnownBody> {
  return known(await bodyOf(request, limit));
}
