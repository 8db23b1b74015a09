import type * as Api from '@opentelemetry/api';
import type { Answer, Call } from './client/transport.ts';
import { EnforcerError } from './errors.ts';
import type { Need } from './permissions.ts';
import { isPromise, type MaybePromise } from './util/async.ts';

const NAME = 'keycloak-enforcer';
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/**
 * Where every copy of version 1 of the API keeps what an SDK registers. Reading it needs no import, which a bundler
 * could not treat as optional. Until something is there, nothing is recorded.
 */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

interface Registry {
  readonly trace?: Api.TracerProvider;
  readonly metrics?: Api.MeterProvider;
}

const CLIENT: Api.SpanKind.CLIENT = 2;
const ERROR: Api.SpanStatusCode.ERROR = 2;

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
  readonly fallbacks: Api.Counter;
  readonly comparisons: Api.Counter;
  readonly mismatches: Api.Counter;
}

const registered = (): Registry | undefined => (globalThis as { [REGISTRY]?: Registry })[REGISTRY];

function inSpan<Result>(
  { trace }: Registry,
  name: string,
  options: Api.SpanOptions,
  run: (span?: Api.Span) => Result,
): Result {
  return trace ? trace.getTracer(NAME).startActiveSpan(name, options, run) : run();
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
    fallbacks: meter.createCounter('keycloak_enforcer.local.fallbacks', {
      description: 'Questions that the policies in process left to Keycloak, by reason',
    }),
    comparisons: meter.createCounter('keycloak_enforcer.local.comparisons', {
      description: "Verdicts of the policies in process that were compared with Keycloak's",
    }),
    mismatches: meter.createCounter('keycloak_enforcer.local.mismatches', {
      description: "Verdicts of the policies in process that differed from Keycloak's",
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
  #instruments: Instruments | undefined;

  /** `decide` neither throws nor rejects. */
  observeDecision<Ruling, Result extends MaybePromise<Ruling>>(
    decide: () => Result,
    summarise: (ruling: Ruling) => DecisionSummary,
  ): Result {
    const registry = registered();
    if (!registry) return decide();
    return inSpan(registry, 'keycloak-enforcer decide', {}, (span) => {
      const result = decide();
      const end = (ruling: unknown): void => this.#endDecision(registry, span, summarise(ruling as Ruling));
      if (isPromise(result)) result.then(end);
      else end(result);
      return result;
    });
  }

  readonly observeCall = (call: Call, send: () => Promise<Answer>): Promise<Answer> => {
    const registry = registered();
    if (!registry) return send();
    const attributes: Api.Attributes = {
      'keycloak_enforcer.call': call.purpose,
      'server.address': new URL(call.url).hostname,
    };
    return inSpan(registry, `keycloak-enforcer ${call.purpose}`, { kind: CLIENT }, async (span) => {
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
        this.#instrumentsOf(registry)?.callDuration.record((performance.now() - startedAt) / 1000, attributes);
        if (attributes['error.type']) span?.setStatus({ code: ERROR });
        span?.setAttributes(attributes).end();
      }
    });
  };

  countFallback(reason: string): void {
    this.#instrumentsOf(registered() ?? {})?.fallbacks.add(1, { 'keycloak_enforcer.reason': reason });
  }

  countComparison(agrees: boolean): void {
    const instruments = this.#instrumentsOf(registered() ?? {});
    instruments?.comparisons.add(1);
    instruments?.mismatches.add(agrees ? 0 : 1);
  }

  #endDecision(registry: Registry, span: Api.Span | undefined, summary: DecisionSummary): void {
    const { outcome, code, isWaived, source, tenant, rule, needs } = summary;
    const attributes = {
      'keycloak_enforcer.outcome': outcome,
      'keycloak_enforcer.code': code,
      'keycloak_enforcer.source': source ?? 'none',
      ...(isWaived && { 'keycloak_enforcer.enforced': false }),
    };
    const instruments = this.#instrumentsOf(registry);
    instruments?.decisions.add(1, attributes);
    if (source === 'cache' || source === 'server')
      instruments?.cacheLookups.add(1, { 'keycloak_enforcer.cache.result': source === 'cache' ? 'hit' : 'miss' });
    span?.setAttributes({
      ...attributes,
      'keycloak_enforcer.tenant': tenant,
      'keycloak_enforcer.rule': rule,
      'keycloak_enforcer.resources': needs.map(({ name }) => name),
      'keycloak_enforcer.scopes': needs.flatMap(({ scopes }) => scopes),
    });
    if (outcome === 'unavailable') span?.setStatus({ code: ERROR, message: code });
    span?.end();
  }

  /** An instrument stays with the provider that made it, and the SDK may be registered after the first request. */
  #instrumentsOf({ metrics: provider }: Registry): Instruments | undefined {
    if (this.#instruments?.provider !== provider) this.#instruments = provider && createInstruments(provider);
    return this.#instruments;
  }
}
