// The body of a Request of the Fetch standard.
import { bodyTooLarge } from '../claims/body-text.ts';
import type { BodyContent } from '../claims/request-facts.ts';
import { aborted, NONE, taken, unknown } from './read-body.ts';

export function contentOf(bytes: Buffer, { headers }: Request): BodyContent {
  return bytes.length ? { kind: 'bytes', bytes, coding: headers.get('content-encoding') ?? undefined } : NONE;
}

function readerOfCopy(request: Request): ReadableStreamDefaultReader<Uint8Array> | undefined | 'taken' {
  try {
    return request.bodyUsed ? 'taken' : request.clone().body?.getReader();
  } catch {
    // Someone holds a reader.
    return 'taken';
  }
}

/** Reads a copy, and no more of it than shows that it is too large. Never rejects. */
export async function readCopy(request: Request, limit: number): Promise<BodyContent> {
  if (Number(request.headers.get('content-length')) > limit) return unknown(bodyTooLarge(limit));
  const reader = readerOfCopy(request);
  if (reader === 'taken') return taken();
  if (!reader) return NONE;
  const chunks: Uint8Array[] = [];
  try {
    for (let length = 0; length <= limit; ) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value);
      length += value.length;
    }
    // It settles only once the handler's copy has ended too.
    reader.cancel().catch(() => {});
    const bytes = Buffer.concat(chunks);
    return bytes.length > limit ? unknown(bodyTooLarge(limit)) : contentOf(bytes, request);
  } catch {
    return aborted();
  }
}
