// Puts the protected resource's metadata in front of a guard. Telling whether a request is for it loads nothing.

import type { RequestFacts } from '../claims/request-facts.ts';
import { METADATA_PATH } from '../config/resource-metadata.ts';
import type { TenantSelector } from '../tenants/selector.ts';
import type { Middleware } from './connect.ts';
import { write } from './refusal.ts';
import type { Reply } from './reply.ts';
import { HttpFacts, type Request } from './request.ts';

/** Undefined leaves the request to the guard, which will also meet and tell any fault. */
function replyTo(selector: TenantSelector, request: unknown, facts: RequestFacts): Promise<Reply | undefined> {
  return import('./metadata.ts')
    .then(({ metadataReply }) => metadataReply(selector, request, facts))
    .catch(() => undefined);
}

export function middlewareWithMetadata(selector: TenantSelector, handler: Middleware): Middleware {
  return (request: Request, response, next) => {
    const isForMetadata = selector.mayPublish && (request.originalUrl ?? request.url)?.startsWith(METADATA_PATH);
    if (!isForMetadata) return handler(request, response, next);
    void replyTo(selector, request, new HttpFacts(request)).then((reply) =>
      reply ? write(response, reply) : handler(request, response, next),
    );
  };
}

export function checkWithMetadata<Visit extends { readonly request: unknown; readonly facts: RequestFacts }, Result>(
  selector: TenantSelector,
  check: (visit: Visit) => Promise<Result>,
): (visit: Visit) => Promise<Result | Reply> {
  return (visit) =>
    selector.mayPublish && visit.facts.path.startsWith(METADATA_PATH)
      ? replyTo(selector, visit.request, visit.facts).then(async (reply) => reply ?? check(visit))
      : check(visit);
}
