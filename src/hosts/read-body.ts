import type { IncomingMessage } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { bodyTooLarge } from '../claims/body.ts';
import type { BodyContent } from '../claims/request-facts.ts';
import { EnforcerError, Refusal } from '../errors.ts';
import type { MaybePromise } from '../util/async.ts';

type ParsedRequest = IncomingMessage & { body?: unknown };

const NONE: BodyContent = { kind: 'none' };

/** A second guard on the same request reads the body through the first one's result. */
const readings = new WeakMap<IncomingMessage, Promise<BodyContent>>();

function fromParser({ body, readableDidRead }: ParsedRequest): BodyContent {
  if (readableDidRead === false) return NONE;
  if (body === undefined)
    throw new EnforcerError('body-unavailable', 'Earlier middleware has read the body without leaving it in req.body.');
  if (typeof body !== 'string' && !Buffer.isBuffer(body)) return { kind: 'parsed', value: body };
  return { kind: 'bytes', bytes: Buffer.from(body), coding: undefined };
}

/** Reads to the end and puts everything back before the stream can say 'end', so that it is as good as unread. */
function peek(request: IncomingMessage, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (error?: Error): void => {
      request.off('readable', drain).off('close', aborted);
      if (error) {
        // The rest is thrown away, so that the caller can finish sending and read the refusal.
        request.resume();
        reject(error);
        return;
      }
      const bytes = Buffer.concat(chunks);
      if (bytes.length) request.unshift(request.readableEncoding ? bytes.toString(request.readableEncoding) : bytes);
      resolve(bytes);
    };
    const aborted = (): void => finish(new Refusal(400, 'body-aborted', 'The caller hung up before the body ended.'));
    const drain = (): boolean => {
      while (request.readableLength > 0 && size <= limit) {
        const chunk: Buffer | string = request.read();
        const bytes = typeof chunk === 'string' ? Buffer.from(chunk, request.readableEncoding ?? undefined) : chunk;
        chunks.push(bytes);
        size += bytes.length;
      }
      if (size > limit) finish(bodyTooLarge(limit));
      else if (request.complete) finish();
      return size > limit || request.complete;
    };
    if (request.destroyed) aborted();
    else if (!drain()) request.on('readable', drain).on('close', aborted);
  });
}

async function fromStream(request: IncomingMessage, limit: number): Promise<BodyContent> {
  // Listening to an empty body that has ended would end the stream; by the next turn that case shows as `complete`.
  await nextTurn();
  const bytes = await peek(request, limit);
  return bytes.length ? { kind: 'bytes', bytes, coding: request.headers['content-encoding'] } : NONE;
}

/** The body, whether a parser has run before, will run after, or is not there at all. */
export function readBody(request: ParsedRequest, limit: number): MaybePromise<BodyContent> {
  const { 'content-length': length, 'transfer-encoding': chunked } = request.headers;
  if (request.httpVersionMajor === 1 && chunked === undefined && Number(length ?? 0) === 0) return NONE;
  if (request.readableEnded !== false) return fromParser(request);
  if (Number(length) > limit) throw bodyTooLarge(limit);
  const reading = readings.get(request) ?? fromStream(request, limit);
  readings.set(request, reading);
  return reading;
}
