import { createRequire } from 'node:module';
import type * as Api from '@opentelemetry/api';
import type { Answer, Call } from './client/transport.ts';
import { EnforcerError } from './errors.ts';
import type { Need } from './permissions.ts';
import { isPromise, type MaybePromise } from './util/async.ts';

const NAME = 'keycloak-enforcer';
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Where version 1 of the API keeps what an SDK registers. Until something is there, nothing is loaded or recorded. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

/** What is recorded of a decision. */
export interface DecisionSummary {
  readonly outcome: string;
  readonly code: string;
  readonly isWaived?: boolean;
  readonly source: string | undefined;
  readonly tenant: string | undefined;
  readonly rule: string | undefined;
  readonly needs: readonly Need[];
}

interface Instruments {
  readonly provider: Api.MeterProvider;
  readonly decisions: Api.Counter;
  readonly cacheLookups: Api.Counter;
  readonly callDuration: Api.Histogram;
}

function loadApi(): typeof Api | null {
  try {
    return createRequire(import.meta.url)('@opentelemetry/api') as typeof Api;
  } catch {
    return null;
  }
}

function createInstruments(provider: Api.MeterProvider): Instruments {
  const meter = provider.getMeter(NAME);
  return {
    provider,
    decisions: meter.createCounter('keycloak_enforcer.decisions', {
      description: 'Decisions, by outcome, code and source',
    }),
    cacheLookups: meter.createCounter('keycloak_enforcer.cache.lookups', {
      description: 'Hits and misses of the decision cache',
    }),
    callDuration: meter.createHistogram('keycloak_enforcer.call.duration', {
      description: 'Calls to Keycloak and to claim services',
      unit: 's',
      advice: { explicitBucketBoundaries: BUCKETS },
    }),
  };
}

/** Spans and metrics through OpenTelemetry. No token, claim value, path or query is ever recorded. */
export class Telemetry {
  #api: typeof Api | null | undefined;
  #instruments: Instruments | undefined;

  /** `decide` neither throws nor rejects. */
  observeDecision<Ruling, Result extends MaybePromise<Ruling>>(
    decide: () => Result,
    summarise: (ruling: Ruling) => DecisionSummary,
  ): Result {
    const api = this.#loaded();
    if (!api) return decide();
    return api.trace.getTracer(NAME).startActiveSpan('keycloak-enforcer decide', (span) => {
      const result = decide();
      const end = (ruling: unknown): void => this.#endDecision(api, span, summarise(ruling as Ruling));
      if (isPromise(result)) result.then(end);
      else end(result);
      return result;
    });
  }

  readonly observeCall = (call: Call, send: () => Promise<Answer>): Promise<Answer> => {
    const api = this.#loaded();
    if (!api) return send();
    const attributes: Api.Attributes = {
      'keycloak_enforcer.call': call.purpose,
      'server.address': new URL(call.url).hostname,
    };
    const options = { kind: api.SpanKind.CLIENT };
    return api.trace.getTracer(NAME).startActiveSpan(`keycloak-enforcer ${call.purpose}`, options, async (span) => {
      const startedAt = performance.now();
      try {
        const answer = await send();
        attributes['http.response.status_code'] = answer.status;
        if (answer.status >= 500) attributes['error.type'] = String(answer.status);
        return answer;
      } catch (error) {
        attributes['error.type'] = error instanceof EnforcerError ? error.code : 'internal-error';
        throw error;
      } finally {
        this.#instrumentsOf(api).callDuration.record((performance.now() - startedAt) / 1000, attributes);
        if (attributes['error.type']) span.setStatus({ code: api.SpanStatusCode.ERROR });
        span.setAttributes(attributes).end();
      }
    });
  };

  #endDecision(api: typeof Api, span: Api.Span, summary: DecisionSummary): void {
    const { outcome, code, isWaived, source, tenant, rule, needs } = summary;
    const attributes = {
      'keycloak_enforcer.outcome': outcome,
      'keycloak_enforcer.code': code,
      'keycloak_enforcer.source': source ?? 'none',
      ...(isWaived && { 'keycloak_enforcer.enforced': false }),
    };
    const { decisions, cacheLookups } = this.#instrumentsOf(api);
    decisions.add(1, attributes);
    if (source === 'cache' || source === 'server')
      cacheLookups.add(1, { 'keycloak_enforcer.cache.result': source === 'cache' ? 'hit' : 'miss' });
    span.setAttributes({
      ...attributes,
      'keycloak_enforcer.tenant': tenant,
      'keycloak_enforcer.rule': rule,
      'keycloak_enforcer.resources': needs.map(({ name }) => name),
      'keycloak_enforcer.scopes': needs.flatMap(({ scopes }) => scopes),
    });
    if (outcome === 'unavailable') span.setStatus({ code: api.SpanStatusCode.ERROR, message: code });
    span.end();
  }

  #loaded(): typeof Api | undefined {
    if ((globalThis as Record<symbol, unknown>)[REGISTRY] === undefined) return undefined;
    if (this.#api === undefined) this.#api = loadApi();
    return this.#api ?? undefined;
  }

  /** An instrument stays with the provider that made it, and the SDK may be registered after the first request. */
  #instrumentsOf(api: typeof Api): Instruments {
    const provider = api.metrics.getMeterProvider();
    if (this.#instruments?.provider !== provider) this.#instruments = createInstruments(provider);
    return this.#instruments;
  }
}
