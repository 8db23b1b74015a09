import { context, metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRealm } from '../../support/realm.js';
import { ORDERS, startApp } from '../../support/shop.js';

class Collector extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

let realm;
beforeAll(async () => {
  realm = await startRealm();
});
afterAll(async () => {
  for (const api of [context, metrics, trace]) api.disable();
  await realm.close();
});

test('an SDK that is registered late gets spans and metrics, without a token or a claim value', async () => {
  const token = await realm.token('reader');
  const point = { claims: { note: "{request.parameter['note']}", token: '{keycloak.access_token}' } };
  const app = await startApp(
    realm.config({ 'policy-enforcer': { paths: [ORDERS], 'claim-information-point': point } }),
  );
  await app.keycloak.ready();
  await app.status('/orders/1');

  const exporter = new InMemorySpanExporter();
  const collector = new Collector();
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [collector] }));

  const status = (method) => app.status('/orders/private-id?note=private-note', token, { method });
  const statuses = [await status('GET'), await status('GET'), await status('DELETE')];
  realm.relay.state = 'error';
  expect([...statuses, await status('POST')]).toEqual([200, 200, 403, 503]);

  const spans = exporter.getFinishedSpans();
  const [call, decision] = spans;
  expect(spans.map(({ name }) => name.split(' ')[1]).join(' ')).toBe(
    'permission decide decide permission decide permission decide',
  );
  expect(call.parentSpanContext.spanId).toBe(decision.spanContext().spanId);
  expect(decision.attributes).toEqual({
    'keycloak_enforcer.outcome': 'granted',
    'keycloak_enforcer.code': 'permission-granted',
    'keycloak_enforcer.source': 'server',
    'keycloak_enforcer.tenant': 'default',
    'keycloak_enforcer.rule': '/orders/*',
    'keycloak_enforcer.resources': ['Orders'],
    'keycloak_enforcer.scopes': ['view'],
  });
  expect(spans.map(({ status }) => status.code === SpanStatusCode.ERROR)).toEqual([
    false,
    false,
    false,
    false,
    false,
    true,
    true,
  ]);

  const recorded = (await collector.collect()).resourceMetrics.scopeMetrics[0].metrics;
  const points = (name) =>
    recorded
      .find(({ descriptor }) => descriptor.name === `keycloak_enforcer.${name}`)
      .dataPoints.map(({ attributes, value }) => `${Object.values(attributes).join(' ')}: ${value.count ?? value}`);
  expect(points('decisions')).toEqual([
    'granted permission-granted server: 1',
    'granted permission-granted cache: 1',
    'denied permission-denied server: 1',
    'unavailable server-error none: 1',
  ]);
  expect(points('cache.lookups')).toEqual(['miss: 2', 'hit: 1']);
  expect(points('call.duration')).toEqual([
    'permission 127.0.0.1 200: 1',
    'permission 127.0.0.1 403: 1',
    'permission 127.0.0.1 502 502: 1',
  ]);
  expect(
    JSON.stringify([recorded, spans.map(({ name, attributes, events, status }) => [name, attributes, events, status])]),
  ).not.toMatch(/private-|eyJ/);
});
